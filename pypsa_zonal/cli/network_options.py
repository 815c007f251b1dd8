"""The options that say which network, with which market data."""

from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

import typer

from pypsa_zonal.cli.format_options import FormatOptions, format_option
from pypsa_zonal.errors import InputError

if TYPE_CHECKING:
    from pypsa import Network

    from pypsa_zonal.io.tables.conventions import TableFormat
    from pypsa_zonal.io.tables.faults import Faults

_DATA = "Network and market data"


def _option(text: str, metavar: str) -> Any:
    return typer.Option(help=text, metavar=metavar, rich_help_panel=_DATA)


def _study_defaults(context: typer.Context, network: str) -> str:
    """Make a study's designs and settings the defaults of the command's options of those names."""
    if network and network.lower().endswith(".toml"):
        from pypsa_zonal.io.tables.faults import Faults
        from pypsa_zonal.studies.study_file import read_settings

        # Opening the network reads the file again, and reports its faults.
        with suppress(InputError):
            study = read_settings(network, Faults())
            defaults = {**study.get("solving", {}), **study.get("redispatch", {})}
            if designs := study.get("designs"):
                if any(p.name == "design" and p.multiple for p in context.command.params):
                    defaults["design"] = designs
                elif context.command.name == "clear":
                    defaults["design"] = designs[0]
            context.default_map = defaults
    return network


@dataclass
class NetworkOptions(FormatOptions):
    """A command's network argument and the market data to add to it. Options outrank a study."""

    network: Annotated[
        str,
        typer.Argument(
            help="A bundled network's name, a network file, or a study file (.toml).",
            callback=_study_defaults,
            is_eager=True,
        ),
    ]
    tables: Annotated[
        str | None, _option("A workbook with sheets named zones, ntcs, load and so on.", "FILE")
    ] = None
    zones: Annotated[
        str | None, _option("A table of bus and zone, polygons, or a bus column.", "FILE")
    ] = None
    ntcs: Annotated[
        str | None,
        _option(
            "NTCs as a list or a matrix; or grid, to derive them; or a share of the tie ratings, "
            "such as 70%.",
            "FILE",
        ),
    ] = None
    cuts: Annotated[str | None, _option("Cuts, a row for each term.", "FILE")] = None
    bids: Annotated[str | None, _option("Bids, a row for each point.", "FILE")] = None
    costs: Annotated[
        str | None, _option("Costs by generator, carrier or zone, for a file without.", "FILE")
    ] = None
    orders: Annotated[
        list[str] | None,
        _option("An order book, a row for each step and period. Repeat for more.", "FILE"),
    ] = None
    order_key: Annotated[
        str | None,
        _option(
            "Spreads a zone's orders: assets, capacity, load, flat, or a table of bus and weight.",
            "KEY",
        ),
    ] = None
    series: Annotated[
        list[str] | None,
        _option(
            "load, availability, cost, inflow, ntc-limit or cut-limit by time. Repeat for more. "
            "FILE#Actual chooses columns, and FILE#Actual=DE says what one is for.",
            "KIND=FILE",
        ),
    ] = None
    retime: Annotated[
        bool,
        typer.Option(
            "--retime",
            help="Take the snapshots from the first series or the orders.",
            rich_help_panel=_DATA,
        ),
    ] = False
    capacities: Annotated[
        str | None, _option("Of extendable assets: optimal, as solved, or present.", "WHICH")
    ] = None
    co2_price: Annotated[
        str | None, _option("In place of CO2 limits: money per tonne, or solved.", "PRICE")
    ] = None
    role: Annotated[
        list[str] | None,
        _option(
            "Overrule a role, as in Generator:DSR=lost load. Repeat for more.", "KIND:NAME=ROLE"
        ),
    ] = None
    currency: Annotated[str | None, _option("Of the costs, such as € or NOK.", "NAME")] = None
    price_cap: Annotated[float | None, _option("The value of lost load, per MWh.", "PRICE")] = None
    relax: Annotated[list[str] | None, _option("A cut not to enforce. Repeat for more.", "CUT")] = (
        None
    )
    snapshot: Annotated[
        list[str] | None,
        _option(
            "A snapshot, its position from 0, or positions FROM..TO. Repeat for more.", "WHICH"
        ),
    ] = None
    typical_hours: Annotated[
        int | None, _option("Reduce the snapshots to this many weighted ones.", "COUNT")
    ] = None
    network_timezone: Annotated[
        str | None, format_option("Of the snapshots; by default UTC.", "ZONE")
    ] = None
    alias: Annotated[
        list[str] | None,
        format_option("The network's name for an area or heading. Repeat for more.", "THEIRS=OURS"),
    ] = None

    def open(self) -> "Network":
        """Return the network with its market data, cut down to the chosen snapshots."""
        from pypsa_zonal.studies.study import study_network

        return study_network(*self.settings())

    def format(self) -> "TableFormat":
        """Return how to read the files that designs name. `open` reports any faults in it."""
        from pypsa_zonal.studies.study import table_format

        return table_format(*self.settings())

    def settings(self) -> tuple[dict[str, Any], "Faults"]:
        """Return the study file's settings with the options laid over them, and its faults."""
        from pypsa_zonal.io.tables.faults import Faults
        from pypsa_zonal.studies.study_file import is_study, read_settings

        faults = Faults()
        given = {
            k: v for k, v in vars(self).items() if v is not None and v is not False and v != []
        }
        study = read_settings(given.pop("network"), faults) if is_study(self.network) else {}
        series: dict[str, list[str]] = {}
        for text in given.pop("series", ()):
            kind, _, file = text.partition("=")
            if file:
                series.setdefault(kind.strip(), []).append(file)
            else:
                faults.add(f"--series {text}", "Say what it holds, as in --series load=load.csv.")
        roles: dict[str, str] = {}
        for text in given.pop("role", ()):
            asset, _, role = text.rpartition("=")
            roles[asset or text] = role.strip()
        format = {
            key: given.pop(key) for key in [*self.stated(), "network_timezone"] if key in given
        }
        for text in given.pop("alias", ()):
            theirs, _, ours = (part.strip() for part in text.rpartition("="))
            if theirs and ours:
                earlier = format.get("aliases", study.get("format", {}).get("aliases", {}))
                format["aliases"] = earlier | {theirs: ours}
            else:
                faults.add(f"--alias {text}", "Give both names, as in --alias DKKF=DK2.")
        if "snapshot" in given:
            given["snapshots"] = given.pop("snapshot")
        sections = {"series": series, "format": format, "roles": roles}
        return study | given | {k: study.get(k, {}) | v for k, v in sections.items()}, faults
