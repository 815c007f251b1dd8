"""One HTML page that holds all it needs: findings, maps, charts and tables."""

import json
from base64 import b64encode
from collections.abc import Callable
from dataclasses import dataclass
from html import escape
from importlib.resources import files
from io import BytesIO

import matplotlib.pyplot as plt
import pandas as pd
from matplotlib.figure import Figure

from pypsa_zonal import __version__
from pypsa_zonal.report.atlas import Atlas
from pypsa_zonal.results.display import html_table

MOST_ROWS, MOST_COLUMNS = 300, 40
_DPI = 120
# The browser itself refuses to fetch anything.
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src 'unsafe-inline'"


@dataclass(frozen=True)
class Finding:
    """A statement, and the figures behind it."""

    headline: str
    detail: str = ""


@dataclass(frozen=True)
class Page:
    """The content of a report, as plain text and data.

    Attributes
    ----------
    about : list of str
        What was run.
    map_notes : list of str
        What the maps leave out.
    charts : dict
        By what it shows, a function that draws it.
    opening : callable, optional
        Draws the picture above the findings.
    """

    title: str
    about: list[str]
    findings: list[Finding]
    atlas: Atlas | None
    map_notes: list[str]
    charts: dict[str, Callable[[], Figure]]
    tables: dict[str, pd.DataFrame]
    opening: Callable[[], Figure] | None = None

    def html(self) -> str:
        """Return the page."""
        sections = {
            "Findings": self._findings(),
            "Maps": self._maps(),
            "Charts": "".join(_chart(about, draw) for about, draw in self.charts.items()),
            "Tables": self._tables(),
        }
        shown = {name: body for name, body in sections.items() if body}
        return _asset("page.html").format(
            policy=_POLICY,
            title=escape(self.title),
            style=_asset("page.css"),
            about=_paragraph(self.about),
            links="".join(f'<a href="#{name.lower()}">{name}</a>' for name in shown),
            sections="\n".join(
                f'<section id="{name.lower()}"><h2>{name}</h2>{body}</section>'
                for name, body in shown.items()
            ),
            version=__version__,
        )

    def _findings(self) -> str:
        items = (
            f"<li><strong>{escape(finding.headline)}</strong> {escape(finding.detail)}</li>"
            for finding in self.findings
        )
        picture = "" if self.opening is None else _chart("The ranking", self.opening)
        return f"{picture}<ul>{''.join(items)}</ul>"

    def _maps(self) -> str:
        if self.atlas is None:
            return ""
        # With no "<" left in it, no name can end the element.
        data = json.dumps(self.atlas.data(), separators=(",", ":"), allow_nan=False)
        data = data.replace("<", "\\u003c")
        notes = _paragraph([*self.map_notes, self.atlas.sketch.note])
        return (
            f"{_asset('maps.html')}{notes}"
            f'<script type="application/json" id="atlas">{data}</script>'
            f"<script>{_asset('maps.js')}</script>"
        )

    def _tables(self) -> str:
        return "".join(
            f"<details{' open' * (at < 2)}><summary>{escape(name)}</summary>"
            f'<div class="scroll">{html_table(table, MOST_ROWS, MOST_COLUMNS)}</div></details>'
            for at, (name, table) in enumerate(self.tables.items())
            if not table.empty
        )


def _asset(name: str) -> str:
    return (files(__package__) / "assets" / name).read_text(encoding="utf-8")


def _paragraph(sentences: list[str]) -> str:
    return f'<p class="note">{escape(" ".join(filter(None, sentences)))}</p>'


def _chart(about: str, draw: Callable[[], Figure]) -> str:
    # Pixels keep a chart's size independent of the length of the run.
    with plt.ioff():
        figure, image = draw(), BytesIO()
    try:
        figure.savefig(image, format="png", dpi=_DPI)
    finally:
        plt.close(figure)
    source = f"data:image/png;base64,{b64encode(image.getvalue()).decode()}"
    width = round(figure.get_figwidth() * 85)
    return f'<img alt="{escape(about)}" width="{width}" src="{source}">'
