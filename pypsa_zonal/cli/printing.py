"""Tables for the terminal."""

from typing import TYPE_CHECKING, Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

if TYPE_CHECKING:
    import pandas as pd


def print_table(
    title: str, frame: "pd.DataFrame", decimals: int = 0, most_rows: int | None = None
) -> None:
    """Print a frame with its index. Names are never read as markup, and numbers never cut short."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for name in frame.index.names:
        table.add_column(Text(str(name or "")))
    for name in frame.columns:
        table.add_column(Text(str(name).replace("_", " ")), justify="right")
    for labels, *cells in frame.iloc[:most_rows].itertuples(name=None):
        labels = labels if frame.index.nlevels > 1 else [labels]
        table.add_row(*(Text(str(label)) for label in labels), *(_cell(c, decimals) for c in cells))
    console = Console()
    console.width = max(console.width, Console(width=10_000).measure(table).maximum)
    console.print(Text(title, style="bold"))
    console.print(table)
    if most_rows is not None and len(frame) > most_rows:
        console.print(f"… and {len(frame) - most_rows} more")
    console.print()


def print_note(text: str) -> None:
    """Print a line of plain text."""
    Console().print(Text(text), soft_wrap=True)


def _cell(value: Any, decimals: int) -> Text:
    if isinstance(value, float):
        return Text("–" if value != value else f"{value:z,.{decimals}f}")
    return Text(str(value))
