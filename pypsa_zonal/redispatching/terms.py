"""The terms under which an operator redispatches."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, Literal, TypeAlias, get_args

from pypsa import Network

from pypsa_zonal.errors import InputError, require_known
from pypsa_zonal.grid.criterion import Secured, amended, as_security
from pypsa_zonal.grid.remedies import Remedial, Remedies, as_remedies
from pypsa_zonal.market.store import finite_number, price_cap
from pypsa_zonal.results.redispatch import Redispatch
from pypsa_zonal.results.result import Result

Scope: TypeAlias = Literal["zone", "system", "countertrade"]
Settlement: TypeAlias = Literal["cost", "marginal"]
SCOPES, SETTLEMENTS = get_args(Scope), get_args(Settlement)
_OF_SECURITY = {
    "breach_penalty": "penalty",
    "outage_rating": "rating",
    "curative": "curative",
    "fast_units": "fast_units",
    "generator_outages": "generators",
    "link_outages": "links",
}


@dataclass(frozen=True)
class Terms:
    """The arguments of `redispatch` that comparisons, sweeps and study files pass on."""

    scope: Scope = "zone"
    shed_cost: float | None = None
    curtail_cost: float = 500.0
    security: Secured | None = None
    remedies: Remedial | None = None
    settlement: Settlement | None = None

    def __post_init__(self) -> None:
        require_known([self.scope], SCOPES, "scope", "redispatch")
        shedding = 0.0 if self.shed_cost is None else self.shed_cost
        for name, penalty in {"shed_cost": shedding, "curtail_cost": self.curtail_cost}.items():
            if finite_number(penalty, name) < 0:
                raise InputError(f"{name} is {penalty:g}. Give zero or more.")
        as_security(self.security), as_remedies(self.remedies)
        require_known([self.settlement or "cost"], SETTLEMENTS, "settlement", "redispatch")

    def like(self, result: Result) -> "Terms":
        """Return the terms with the market's criterion and remedies, unless they name their own.

        A design with a redispatch market has its own scope too, which its bidders count on.
        """
        design = result.design
        own = _own_terms(design) | {"security": getattr(design, "security", None)}
        terms: dict[str, Any] = {
            name: term for name, term in own.items() if getattr(self, name) is None
        }
        if terms.get("settlement", self.settlement) == "marginal":
            # In a market wind bids like the rest, and a penalty would become its price.
            terms["curtail_cost"] = 0.0
            if design.has_redispatch_market:
                terms |= {"scope": design.scope, "shed_cost": None}
        return replace(self, **terms)

    def info(self, n: Network) -> dict[str, Any]:
        """Return the terms as a redispatch reports them."""
        info: dict[str, Any] = vars(self) | {"security": as_security(self.security)}
        if self.remedies is not None:
            info["remedies"] = as_remedies(self.remedies)
        if self.shed_cost is None:
            info |= {"shed_cost": price_cap(n), "serves_load_first": True}
        return {name: term for name, term in info.items() if term is not None}

    @classmethod
    def of(cls, done: Redispatch) -> "Terms":
        """Return the terms under which a redispatch was made."""
        info = done.info
        shed_cost = None if info.get("serves_load_first") else info["shed_cost"]
        rest = info.get("security", False), info.get("remedies"), info.get("settlement", "cost")
        return cls(info["scope"], shed_cost, info["curtail_cost"], *rest)


def same_terms(designs: Mapping[str, Any], terms: Terms) -> dict[str, Terms]:
    """Return the terms for each design: if some are held to one N-1 criterion, all that can are.

    A design's own remedies and settlement stay.
    """
    criteria = {as_security(getattr(design, "security", None)) for design in designs.values()}
    common = terms
    if terms.security is None and len(criteria - {None}) == 1:
        common = replace(terms, security=(criteria - {None}).pop())
    found = {}
    for label, design in designs.items():
        kept = {name: term for name, term in _own_terms(design).items() if term is not None}
        if not design.lossless:
            kept["settlement"] = None
        found[label] = replace(common if design.lossless else terms, **kept)
    return found


def _own_terms(design: Any) -> dict[str, Any]:
    settlement = "marginal" if design.has_redispatch_market else None
    return {"remedies": getattr(design, "remedies", None), "settlement": settlement}


def with_terms(designs: Mapping[str, Any], terms: Mapping[str, Terms]) -> dict[str, Any]:
    """Return the designs as they clear when the operator has these terms."""
    return {k: design.under(terms[k].security, terms[k].remedies) for k, design in designs.items()}


def grouped_terms(flat: Mapping[str, Any]) -> dict[str, Any]:
    """Return arguments of `compare` from the settings of a command or a study file.

    These give the parameters of `Security` and `Remedies` one by one. What is None is not set.
    """
    terms = {name: term for name, term in flat.items() if term is not None and term != []}
    criterion = {own: terms.pop(name) for name, own in _OF_SECURITY.items() if name in terms}
    if criterion.get("generators") == 0:
        criterion["generators"] = True
    if criterion := {name: term for name, term in criterion.items() if term is not False}:
        terms["security"] = amended(terms.get("security"), **criterion)
    if tools := {own.name: terms.pop(own.name) for own in fields(Remedies) if own.name in terms}:
        terms["remedies"] = Remedies(**tools)
    return terms
