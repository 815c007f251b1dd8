"""What the figures share: panels, legends, and names that stay text."""

import math
from collections.abc import Iterable, Mapping, Sequence
from textwrap import fill
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from pypsa_zonal.report.colours import palette

_DASHES = ("-", "--", "-.", ":")
_MARKERS = "osD^vPX"
_NARROWEST = 6.4  # inches, for the title
_LETTERS_PER_INCH = 11
_CROWDED = 1e8


def plain(name: object, longest: int = 40) -> str:
    """Shorten a name in its middle, and keep Matplotlib from reading it as mathematics."""
    text = str(name)
    if len(text) > longest:
        text = f"{text[: longest // 2]}…{text[-(longest // 2 - 1) :]}"
    return text.replace("$", r"\$")


def panels(
    titles: Iterable[str], size: tuple[float, float] = (3.6, 3.2), share: bool = True
) -> tuple[Figure, list[Axes]]:
    """Return a figure with a titled panel of `size` inches for each name, at most four across."""
    names = list(titles)
    rows = math.ceil(len(names) / 4)
    columns = math.ceil(len(names) / rows)
    figure, grid = plt.subplots(
        rows,
        columns,
        figsize=(max(size[0] * columns + 0.8, _NARROWEST), size[1] * rows + 1.0),
        sharex=share,
        sharey=share,
        squeeze=False,
        layout="constrained",
    )
    axes = list(grid.flat)
    for spare in axes[len(names) :]:
        spare.remove()
    for ax, name in zip(axes, names, strict=False):
        ax.set_title(plain(name, int(size[0] * _LETTERS_PER_INCH)), fontsize=11)
        ax.spines[["top", "right"]].set_visible(False)
        ax.grid(color="#e8e8e8", linewidth=0.8)
        ax.tick_params(labelbottom=True)
        ax.set_axisbelow(True)
    return figure, axes[: len(names)]


def label_axes(axes: Sequence[Axes], across: str, up: str) -> None:
    """Label every panel below, and those of the first column at the side."""
    for ax in axes:
        ax.set_xlabel(across)
        if (place := ax.get_subplotspec()) is None or place.is_first_col():
            ax.set_ylabel(up)


def thousands(axis: Axis, whole: bool = False, most: int = 5) -> None:
    """Write few ticks, with separators; in millions where they would run into each other."""

    def tick(value: float, _: float) -> str:
        if value and max(map(abs, axis.get_view_interval())) >= _CROWDED:
            return f"{value / 1e6:,.12g} M"
        return f"{round(value, 9):z,.12g}"

    axis.set_major_locator(MaxNLocator(most, steps=[1, 2, 5, 10], integer=whole))
    axis.set_major_formatter(tick)


def finish(
    figure: Figure, title: str, key: Mapping[str, Artist] | None = None, notes: Iterable[str] = ()
) -> Figure:
    """Add the title with notes under it, and a legend below the panels."""
    letters = int(figure.get_figwidth() * _LETTERS_PER_INCH)
    lines = [fill(text, letters) for text in (title, " ".join(filter(None, notes))) if text]
    figure.suptitle("\n".join(lines), fontsize=11.5)
    extra = 0.2 * "\n".join(lines).count("\n")
    if key:
        labels = [plain(label) for label in key]
        fitting = max(1, int(1.2 * letters) // (max(map(len, labels)) + 8))
        rows = math.ceil(len(labels) / fitting)
        figure.legend(
            list(key.values()),
            labels,
            loc="outside lower center",
            ncols=math.ceil(len(labels) / rows),
            frameon=False,
        )
        extra += 0.22 * rows
    figure.set_figheight(figure.get_figheight() + extra)
    return figure


def duration_curve(
    ax: Axes, values: pd.Series, weights: pd.Series, style: Mapping[str, Any]
) -> Artist:
    """Draw values from the highest to the lowest, each as wide as its snapshot's weight."""
    falling = values.sort_values(ascending=False)
    edges = np.append(0.0, weights[falling.index].cumsum())
    heights = np.append(falling, falling.iloc[-1])
    return ax.step(edges, heights, where="post", **{**style, "marker": ""})[0]


def line_styles(labels: Iterable[str]) -> dict[str, dict[str, Any]]:
    """Give each label a colour, and dashes and a marker that tell it apart without colour."""
    return {
        label: {
            "color": colour,
            "linestyle": _DASHES[at % len(_DASHES)],
            "marker": _MARKERS[at % len(_MARKERS)],
        }
        for at, (label, colour) in enumerate(palette(labels).items())
    }
