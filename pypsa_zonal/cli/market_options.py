"""The options that say which designs, and how they are solved and redispatched."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from pypsa_zonal.errors import require_known

if TYPE_CHECKING:
    from pypsa_zonal.solve.options import Solver

DESIGN_HELP = (
    "unconstrained, nodal, ntc, hybrid:PL+CZ, optimal-zonal, area-flow, flow-based, ac-nodal or "
    "ac-zonal, with parameters as in hybrid:PL,ntc=net, nodal:security=true,penalty=1000 "
    "or flow-based:min_ram=0.7."
)
DesignList = Annotated[
    list[str] | None, typer.Option("--design", "-d", help=f"{DESIGN_HELP} Repeat for more.")
]
TablesOption = Annotated[
    Path | None, typer.Option(help="Write the tables to this folder or .xlsx file.")
]
OneDesign = Annotated[str, typer.Option("--design", "-d", help=DESIGN_HELP)]


def _option(panel: str, text: str) -> Any:
    return typer.Option(help=text, rich_help_panel=panel)


@dataclass
class SolveOptions:
    """How markets are solved."""

    solver: Annotated[str, _option("Solving", "auto, or the name of a linopy solver.")] = "auto"
    time_limit: Annotated[float | None, _option("Solving", "Seconds for each problem.")] = None
    window: Annotated[int | None, _option("Solving", "Snapshots in each rolling window.")] = None
    overlap: Annotated[int, _option("Solving", "Snapshots that a window looks ahead.")] = 0

    def arguments(self) -> dict[str, Any]:
        """Return the keyword arguments of `clear`."""
        return {"solver": self.chosen_solver(), "window": self.window, "overlap": self.overlap}

    def chosen_solver(self) -> "Solver":
        from pypsa_zonal.solve.options import Solver

        return Solver(self.solver, self.time_limit)


@dataclass
class RedispatchOptions:
    """How results are redispatched."""

    scope: Annotated[
        str,
        _option(
            "Redispatch",
            "countertrade: keep net positions where that is possible; zone: keep them; "
            "system: change them freely; or none.",
        ),
    ] = "countertrade"
    shed_cost: Annotated[
        float | None,
        _option(
            "Redispatch", "Penalty on shed load, per MWh. By default all is served that can be."
        ),
    ] = None
    curtail_cost: Annotated[
        float, _option("Redispatch", "Penalty on curtailed wind and solar, per MWh.")
    ] = 500.0
    security: Annotated[
        bool | None,
        _option("Redispatch", "Survive any one outage (N-1). The default is as in the market."),
    ] = None
    breach_penalty: Annotated[
        float | None,
        _option("Redispatch", "Like --security, but limits may be broken at this price per MWh."),
    ] = None

    def arguments(self) -> dict[str, Any]:
        """Return the keyword arguments of `compare`."""
        from pypsa_zonal.grid.outages import penalised

        require_known([self.scope], ["countertrade", "zone", "system", "none"], "scope", "--scope")
        scope = None if self.scope == "none" else self.scope
        terms = {"scope": scope, "shed_cost": self.shed_cost, "curtail_cost": self.curtail_cost}
        security = penalised(self.security, self.breach_penalty)
        return terms if security is None else terms | {"security": security}
