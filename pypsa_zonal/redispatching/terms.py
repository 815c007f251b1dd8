"""The terms under which an operator redispatches."""

from dataclasses import dataclass, replace
from typing import Any, Literal, TypeAlias, get_args

from pypsa_zonal.errors import InputError, require_known
from pypsa_zonal.grid.outages import Secured, as_security
from pypsa_zonal.market.store import finite_number
from pypsa_zonal.results.result import Result

Scope: TypeAlias = Literal["zone", "system", "countertrade"]
SCOPES = get_args(Scope)


@dataclass(frozen=True)
class Terms:
    """The arguments of `redispatch` that comparisons, sweeps and study files pass on."""

    scope: Scope = "zone"
    shed_cost: float = 500.0
    curtail_cost: float = 500.0
    security: Secured | None = None

    def __post_init__(self) -> None:
        require_known([self.scope], SCOPES, "scope", "redispatch")
        for name in ("shed_cost", "curtail_cost"):
            if finite_number(penalty := getattr(self, name), name) < 0:
                raise InputError(f"{name} is {penalty:g}. Give zero or more.")
        as_security(self.security)

    def like(self, result: Result) -> "Terms":
        """Return the terms with the market's security criterion, unless they name their own."""
        own = getattr(result.design, "security", None)
        return replace(self, security=own if self.security is None else self.security)

    def info(self) -> dict[str, Any]:
        """Return the terms as a redispatch reports them."""
        stated = vars(self) | {"security": as_security(self.security)}
        return {name: term for name, term in stated.items() if name != "security" or term}
