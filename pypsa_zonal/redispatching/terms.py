"""The terms under which an operator redispatches."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal, TypeAlias, get_args

from pypsa import Network

from pypsa_zonal.errors import InputError, require_known
from pypsa_zonal.grid.outages import Secured, as_security
from pypsa_zonal.market.store import finite_number, price_cap
from pypsa_zonal.results.redispatch import Redispatch
from pypsa_zonal.results.result import Result

Scope: TypeAlias = Literal["zone", "system", "countertrade"]
SCOPES = get_args(Scope)


@dataclass(frozen=True)
class Terms:
    """The arguments of `redispatch` that comparisons, sweeps and study files pass on."""

    scope: Scope = "zone"
    shed_cost: float | None = None
    curtail_cost: float = 500.0
    security: Secured | None = None

    def __post_init__(self) -> None:
        require_known([self.scope], SCOPES, "scope", "redispatch")
        shedding = 0.0 if self.shed_cost is None else self.shed_cost
        for name, penalty in {"shed_cost": shedding, "curtail_cost": self.curtail_cost}.items():
            if finite_number(penalty, name) < 0:
                raise InputError(f"{name} is {penalty:g}. Give zero or more.")
        as_security(self.security)

    def like(self, result: Result) -> "Terms":
        """Return the terms with the market's security criterion, unless they name their own."""
        own = getattr(result.design, "security", None)
        return replace(self, security=own if self.security is None else self.security)

    def info(self, n: Network) -> dict[str, Any]:
        """Return the terms as a redispatch reports them."""
        info: dict[str, Any] = vars(self) | {"security": as_security(self.security)}
        if self.shed_cost is None:
            info |= {"shed_cost": price_cap(n), "serves_load_first": True}
        return {name: term for name, term in info.items() if term is not None}

    @classmethod
    def of(cls, done: Redispatch) -> "Terms":
        """Return the terms under which a redispatch was made."""
        info = done.info
        shed_cost = None if info.get("serves_load_first") else info["shed_cost"]
        return cls(info["scope"], shed_cost, info["curtail_cost"], info.get("security", False))


def same_terms(designs: Mapping[str, Any], terms: Terms) -> dict[str, Terms]:
    """Return the terms for each design: if some are held to one N-1 criterion, all that can are."""
    criteria = {as_security(getattr(design, "security", None)) for design in designs.values()}
    if terms.security is not None or len(criteria - {None}) != 1:
        return dict.fromkeys(designs, terms)
    common = replace(terms, security=(criteria - {None}).pop())
    return {label: common if design.lossless else terms for label, design in designs.items()}
