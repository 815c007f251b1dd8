"""MkDocs hooks: equations that need no script, and the options of each command."""

import html
import re

from latex2mathml.converter import convert
from typer.main import get_command

from pypsa_zonal.cli.app import build_app

EQUATION = re.compile(r'<(div|span) class="arithmatex">(.*?)</\1>', re.DOTALL)


def on_page_markdown(markdown: str, **_: object) -> str:
    marker = "<!-- options -->"
    return markdown.replace(marker, _option_tables()) if marker in markdown else markdown


def on_page_content(content: str, **_: object) -> str:
    def mathml(match: re.Match) -> str:
        latex = html.unescape(match[2]).replace("{aligned}", "{align*}")
        return convert(latex, display="block" if match[1] == "div" else "inline")

    return EQUATION.sub(mathml, content)


def _option_tables() -> str:
    lines = []
    for name, command in get_command(build_app()).commands.items():
        lines += [
            f"### {name}",
            "",
            command.help,
            "",
            "| Option | Default | Meaning |",
            "|---|---|---|",
        ]
        for option in command.params:
            default = "" if option.default is None or option.default is False else option.default
            meaning = html.escape(option.help or "").replace("|", "&#124;")
            lines.append(f"| `{', '.join(option.opts)}` | {default} | {meaning} |")
        lines.append("")
    return "\n".join(lines)
