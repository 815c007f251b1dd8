"""The options that say which network, with which market data."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import pypsa_zonal as pz

if TYPE_CHECKING:
    from pypsa import Network

_PANEL = "Network and market data"


@dataclass
class NetworkOptions:
    """A command's network argument and the market data to add to it."""

    network: Annotated[str, typer.Argument(help="A bundled network's name, or a network file.")]
    zones: Annotated[
        str | None,
        typer.Option(
            help="A table of bus and zone, polygons, or a bus column.", rich_help_panel=_PANEL
        ),
    ] = None
    relax: Annotated[
        list[str] | None,
        typer.Option(help="A cut not to enforce. Repeat for more.", rich_help_panel=_PANEL),
    ] = None
    snapshot: Annotated[
        list[str] | None,
        typer.Option(
            help="A snapshot, its position from 0, or positions FROM..TO. Repeat for more.",
            rich_help_panel=_PANEL,
        ),
    ] = None

    def open(self) -> "Network":
        """Return the network with its market data, cut down to the chosen snapshots."""
        from pypsa_zonal import compat
        from pypsa_zonal.io.tables import read_zones
        from pypsa_zonal.market.validation import select_snapshots

        n = pz.load(self.network)
        if self.zones is not None:
            is_file = Path(self.zones).exists() or bool(Path(self.zones).suffix)
            pz.set_zones(n, read_zones(self.zones) if is_file else self.zones)
        if self.relax:
            pz.relax_cuts(n, self.relax)
        if self.snapshot:
            chosen = [found for text in self.snapshot for found in _snapshots(n, text)]
            n = compat.copy_network(n, select_snapshots(n, chosen))
        return n


def _snapshots(n: "Network", text: str) -> list:
    if named := [snapshot for snapshot in n.snapshots if str(snapshot) == text]:
        return named
    first, _, last = text.partition("..")
    if not (first.isdecimal() and (last or first).isdecimal()):
        return [text]
    if not int(first) <= int(last or first) < len(n.snapshots):
        raise pz.InputError(
            f"--snapshot {text} is outside the positions 0..{len(n.snapshots) - 1}."
        )
    return list(n.snapshots[int(first) : int(last or first) + 1])
