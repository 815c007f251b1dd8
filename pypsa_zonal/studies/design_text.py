"""Designs written as text, such as ``hybrid:PL,ntc=net``."""

from collections.abc import Sequence
from dataclasses import MISSING, fields, replace
from typing import Any

from pypsa import Network

import pypsa_zonal as pz
from pypsa_zonal.clearing.design import Design
from pypsa_zonal.clearing.run import require_design
from pypsa_zonal.errors import InputError, listing, require_known
from pypsa_zonal.grid.criterion import Security, as_security
from pypsa_zonal.grid.remedies import Remedies, as_remedies
from pypsa_zonal.io.tables.conventions import TableFormat
from pypsa_zonal.market.zones import bus_zones, has_zones
from pypsa_zonal.redispatching.terms import SETTLEMENTS
from pypsa_zonal.studies.design_files import FILES, items, read_file

DESIGNS = {
    "unconstrained": "Unconstrained",
    "nodal": "Nodal",
    "ntc": "NTCZonal",
    "ntc-zonal": "NTCZonal",
    "hybrid": "Hybrid",
    "optimal-zonal": "OptimalZonal",
    "area-flow": "AreaFlow",
    "flow-based": "FlowBased",
    "ac-nodal": "ACNodal",
    "ac-zonal": "ACZonal",
}
# The areas that have nodal prices in the hybrid paper and in the Nordic paper.
_STUDIED_AREAS = [("PL",), ("NO1", "NO2", "NO3", "NO4", "NO5")]
_OF_MARKET = ("foreseen", "scope")
_WORDS = {"true": True, "false": False, "none": None}


def parse_design(text: str, format: TableFormat | None = None) -> Design:
    """Return the design for ``name[:first parameter][,parameter=value…]``; ``+`` joins a list.

    `format` is for the parameters that name files.
    """
    name, _, rest = (part.strip() for part in text.partition(":"))
    spellings = {spelling.lower(): cls for key, cls in DESIGNS.items() for spelling in (key, cls)}
    if name.lower() not in spellings:
        require_known([name], DESIGNS, "design", f"The design {text!r}")
    design = getattr(pz, spellings[name.lower()])
    # The design's own parameters go first, as the first needs no name.
    ordered = sorted(fields(design), key=lambda field: bool(field.kw_only))
    known = {field.name: field for field in ordered if field.name != "losses"}
    # The parameters of the criterion are written beside the design's own.
    criterion = {field.name: field for field in fields(Security)[1:] if "security" in known}
    tools = {field.name: field for field in fields(Remedies) if "remedies" in known}
    market = {
        field.name: field for field in fields(pz.RedispatchMarket) if field.name in _OF_MARKET
    }
    known |= criterion | tools | market
    given = {}
    for position, item in enumerate(items(rest)):
        key, equals, value = item.partition("=")
        if not (equals and key.strip()):
            equals, value = "", item
        if not equals and (position > 0 or ordered[0].kw_only):
            raise InputError(f"In the design {text!r}, write {item!r} as parameter=value.")
        key = key.strip().replace("-", "_") if equals else next(iter(known))
        require_known([key], [*known, "settlement"], "parameter", f"The design {text!r}")
        given[key] = _value(value.strip(), str(known[key].type) if key in known else "")
        if key in FILES and given[key] is not None:
            given[key] = read_file(key, value.strip(), format)
    for key, field in known.items():
        if key not in given and field.default is MISSING and field.default_factory is MISSING:
            raise InputError(f"The design {text!r} needs {key!r}. Write {name}:{key}=….")
    if own := {key: given.pop(key) for key in criterion if key in given}:
        if (security := as_security(given.get("security", True))) is None:
            raise InputError(f"The design {text!r} has {listing(own)} but no security. Drop one.")
        given["security"] = replace(security, **own)
    if own := {key: given.pop(key) for key in tools if key in given}:
        given["remedies"] = replace(as_remedies(given.get("remedies")), **own)
    rules = {key: given.pop(key) for key in _OF_MARKET if key in given}
    settlement = given.pop("settlement", "marginal" if rules else "cost")
    require_known([settlement], SETTLEMENTS, "settlement", f"The design {text!r}")
    if rules and settlement == "cost":
        raise InputError(f"The design {text!r} has {listing(rules)} but no redispatch market.")
    try:
        made = design(**given)
    except TypeError as error:
        raise InputError(
            f"The design {text!r} has a parameter of the wrong kind: {error}"
        ) from error
    require_design(made)
    return made if settlement == "cost" else pz.RedispatchMarket(made, **rules)


def choose_designs(
    n: Network, texts: Sequence[str] | None, format: TableFormat | None = None
) -> list[Design]:
    """Return the designs written in `texts`, or else the usual ones for this network."""
    if texts:
        return [parse_design(text, format) for text in texts]
    if not has_zones(n):
        return [pz.Unconstrained(), pz.Nodal()]
    zones = set(bus_zones(n))
    hybrids = [pz.Hybrid(area) for area in _STUDIED_AREAS if set(area) < zones]
    return [pz.Unconstrained(), pz.NTCZonal(), *hybrids, pz.Nodal()]


def _value(text: str, annotation: str) -> Any:
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    # Names stay text, even "001".
    if any(kind in annotation for kind in ("Sequence[str", "tuple[str", "Collection[str]")):
        return [name.strip() for name in text.split("+")]
    for number in (int, float):
        try:
            return number(text)
        except ValueError:
            continue
    return text
