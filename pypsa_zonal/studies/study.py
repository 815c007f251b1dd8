"""A study: a network with its market data, the designs to compare, and their settings."""

from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pypsa import Network

from pypsa_zonal import compat
from pypsa_zonal.clearing.design import Design
from pypsa_zonal.clearing.settings import Settings as SolveSettings
from pypsa_zonal.constraints.remedies import Toolbox
from pypsa_zonal.datasets.loading import load
from pypsa_zonal.designs.hybrid import Hybrid
from pypsa_zonal.designs.ntc_zonal import NTCZonal
from pypsa_zonal.errors import InputError, require_known
from pypsa_zonal.grid.criterion import as_security
from pypsa_zonal.grid.remedies import as_remedies
from pypsa_zonal.inputs.borders import interface_limits, interfaces, ties
from pypsa_zonal.inputs.preparation import prepare
from pypsa_zonal.inputs.selection import cut_to
from pypsa_zonal.io.tables.adding import Draft, Tables
from pypsa_zonal.io.tables.conventions import TableFormat
from pypsa_zonal.io.tables.faults import Faults
from pypsa_zonal.market.choices import set_capacities, set_co2_price, set_currency, set_role
from pypsa_zonal.market.cuts import cut_limits, relax_cuts, stated_cuts
from pypsa_zonal.market.elastic import make_elastic
from pypsa_zonal.market.store import set_price_cap
from pypsa_zonal.redispatching.terms import SCOPES, Terms, grouped_terms
from pypsa_zonal.solve.options import Solver
from pypsa_zonal.studies.comparison import Comparison
from pypsa_zonal.studies.design_text import choose_designs, parse_design
from pypsa_zonal.studies.grid_ntcs import add_grid_ntcs, add_tie_ntcs
from pypsa_zonal.studies.study_file import Settings, is_ntc_rule, read_settings
from pypsa_zonal.studies.typical.run import typical_hours


@dataclass(frozen=True, eq=False)
class Study:
    """What a study file describes.

    Attributes
    ----------
    network : pypsa.Network
        With the tables added, in the chosen snapshots.
    designs : list of Design
    options : dict
        Keyword arguments of `compare`.
    """

    network: Network
    designs: list[Design]
    options: dict[str, Any] = field(default_factory=dict)

    def run(self) -> Comparison:
        """Clear and redispatch each design."""
        return Comparison.run(self.network, self.designs, **self.options)


def open_study(path: str | Path) -> Study:
    """Read a study file and all that it names, and check them without solving.

    Parameters
    ----------
    path : str or Path
        A TOML file. The paths in it start from its folder.

    Raises
    ------
    InputError
        With the file, row, column and cause of every fault.
    """
    faults = Faults()
    return checked_study(read_settings(path, faults), faults)


def checked_study(settings: Settings, faults: Faults) -> Study:
    """Return the study, or raise with all that would stop it short of the solver."""
    n = _assemble(settings, faults)
    complete, designs, options = not faults, [], _options(settings, faults)
    for text in settings.get("designs", ()):
        with faults.collecting():
            designs.append(parse_design(text, table_format(settings, faults)))
    if n is not None:
        with faults.collecting("The network"):
            inputs = prepare(n)
            designs = designs if settings.get("designs") else choose_designs(n, None)
            # Designs and limits are judged against the tables, so those must be right first.
            if complete:
                _check_market(inputs, designs, faults)
                Toolbox(
                    as_remedies(options.get("remedies")), as_security(options.get("security"))
                ).check(inputs)
    faults.raise_any()
    return Study(n, designs, options)


def study_network(settings: Settings, faults: Faults) -> Network:
    """Return the network with its market data, or raise with all faults in them."""
    n = _assemble(settings, faults)
    faults.raise_any()
    return n


def table_format(settings: Settings, faults: Faults) -> TableFormat:
    """Return the valid settings of how files are read."""
    format = {}
    for key, value in settings.get("format", {}).items():
        with faults.collecting():
            TableFormat(**{key: value})
            format[key] = value
    return TableFormat(**format)


def _assemble(settings: Settings, faults: Faults) -> Network | None:
    n, format = None, table_format(settings, faults)
    if "network" in settings:
        with faults.collecting():
            n = load(settings["network"])
    if n is None:
        return None
    keys = ("zones", "ntcs", "cuts", "bids", "costs", "series", "retime", "orders", "order_key")
    given = {key: settings[key] for key in keys if settings.get(key)}
    before = len(faults)
    _read_as_chosen(n, settings, faults)
    if is_ntc_rule(given.get("ntcs", "")):
        del given["ntcs"]
    if given or "tables" in settings or format.network_timezone:
        tables = Tables(settings.get("tables"), format=format, **given)
        n = Draft(n, tables, faults).network
    if "price_cap" in settings:
        with faults.collecting():
            set_price_cap(n, settings["price_cap"])
    return _narrow(n, settings, faults) if len(faults) == before else n


def _narrow(n: Network, settings: Settings, faults: Faults) -> Network:
    if settings.get("relax"):
        with faults.collecting():
            relax_cuts(n, settings["relax"])
    if len(settings.get("demand", ())) == 2:
        with faults.collecting(), compat.quiet():
            make_elastic(n, **settings["demand"])
    if settings.get("snapshots"):
        with faults.collecting():
            chosen = [found for text in settings["snapshots"] for found in _snapshots(n, text)]
            n = cut_to(n, chosen)
    if "typical_hours" in settings:
        with faults.collecting():
            n = typical_hours(n, settings["typical_hours"])
    if is_ntc_rule(rule := settings.get("ntcs", "")):
        with faults.collecting(f"The NTCs {rule!r}"):
            if rule == "grid":
                add_grid_ntcs(n)
            elif (
                share := float(rule.rstrip(" %")) / (100 if "%" in rule else 1)
            ) > 1 and "%" not in rule:
                raise InputError(f"That is more than the ratings. Write {rule}% for per cent.")
            else:
                add_tie_ntcs(n, share)
    return n


def _read_as_chosen(n: Network, settings: Settings, faults: Faults) -> None:
    for asset, role in settings.get("roles", {}).items():
        with faults.collecting():
            component, colon, name = asset.partition(":")
            if not colon:
                raise InputError(f"{asset!r} names no component. Write Generator:NAME=ROLE, or so.")
            set_role(n, component.strip(), name.strip(), role)
    for key, choose in {"capacities": set_capacities, "currency": set_currency}.items():
        if key in settings:
            with faults.collecting():
                choose(n, settings[key])
    with faults.collecting():
        if (price := settings.get("co2_price")) is not None:
            with suppress(ValueError):
                price = float(price)
            set_co2_price(n, price)


def _snapshots(n: Network, text: str) -> list:
    if named := [snapshot for snapshot in n.snapshots if str(snapshot) == text]:
        return named
    first, _, last = text.partition("..")
    if not (first.isdecimal() and (last or first).isdecimal()):
        return [text]
    if not int(first) <= int(last or first) < len(n.snapshots):
        raise InputError(f"The snapshot {text} is outside the positions 0..{len(n.snapshots) - 1}.")
    return list(n.snapshots[int(first) : int(last or first) + 1])


def _options(settings: Settings, faults: Faults) -> dict[str, Any]:
    options = {**settings.get("solving", {}), **settings.get("redispatch", {})}
    file = settings.get("file", "")
    with faults.collecting(f"{file}, [solving]"):
        limits = {key: options.pop(key) for key in ("time_limit", "mip_gap") if key in options}
        options["solver"] = Solver(options.pop("solver", "auto"), **limits)
        SolveSettings(options["solver"], None, options.get("window"), options.get("overlap", 0))
    with faults.collecting(f"{file}, [redispatch]"):
        scope = options.setdefault("scope", "countertrade")
        require_known([scope], [*SCOPES, "none"], "scope", "It")
        options["scope"] = None if scope == "none" else scope
    with faults.collecting(f"{file}, [redispatch]"):
        options = grouped_terms(options) | {"scope": options["scope"]}
        Terms(**{key: options[key] for key in vars(Terms()) if key in options and key != "scope"})
    return options


def _check_market(inputs: Network, designs: list[Design], faults: Faults) -> None:
    with faults.collecting():
        cut_limits(inputs, stated_cuts(inputs))
    trades = False
    for design in designs:
        with faults.collecting(f"The design {design.name}"):
            design.check(inputs)
            trades |= isinstance(design.spot_market, NTCZonal | Hybrid)
    with faults.collecting():
        borders = set(ties(inputs).itertuples(index=False, name=None)) if trades else set()
        interface_limits(inputs, interfaces(inputs, borders))
