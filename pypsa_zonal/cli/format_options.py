"""The options that say what users' files leave open."""

from dataclasses import dataclass, fields
from typing import Annotated, Any

import typer


def format_option(text: str, metavar: str) -> Any:
    """Return an option of this group."""
    return typer.Option(help=text, metavar=metavar, rich_help_panel="What files leave open")


@dataclass(kw_only=True)
class FormatOptions:
    """The fields of `TableFormat` that do not refer to a network."""

    encoding: Annotated[str | None, format_option("A code page, such as cp1250.", "NAME")] = None
    decimal: Annotated[str | None, format_option("The decimal mark: . or ,", "MARK")] = None
    dates: Annotated[str | None, format_option("day-first or month-first.", "ORDER")] = None
    timezone: Annotated[
        str | None, format_option("Of times that name none, such as Europe/Oslo.", "ZONE")
    ] = None

    def stated(self) -> dict[str, Any]:
        """Return those that are given."""
        given = {own.name: getattr(self, own.name) for own in fields(FormatOptions)}
        return {name: text for name, text in given.items() if text is not None}
