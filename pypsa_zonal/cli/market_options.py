"""The options that say which designs, and how they are solved and redispatched."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import pypsa_zonal as pz
from pypsa_zonal.errors import require_known

if TYPE_CHECKING:
    from pypsa_zonal.solve.options import Solver

DESIGN_HELP = (
    "unconstrained, nodal, ntc, hybrid:PL+CZ, optimal-zonal, area-flow, flow-based, ac-nodal or "
    "ac-zonal, with parameters as in hybrid:PL,ntc=net, nodal:security=true,penalty=1000 "
    "or flow-based:min_ram=0.7. Add settlement=marginal or foreseen=true for a redispatch market."
)
_ACTIONS = "Remedial actions and outages"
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
    mip_gap: Annotated[
        float, _option("Solving", "The gap at which blocks and commitment count as solved.")
    ] = 1e-6
    window: Annotated[
        str | None,
        _option(
            "Solving", "auto: plan storage, then follow the plan. Or the snapshots in each window."
        ),
    ] = None
    overlap: Annotated[int, _option("Solving", "Snapshots that a window looks ahead.")] = 0
    plan: Annotated[
        Path | None,
        _option("Solving", "Follow the storage levels and water values of this solved network."),
    ] = None

    def arguments(self) -> dict[str, Any]:
        """Return the keyword arguments of `clear`."""
        return {"solver": self.chosen_solver(), "window": self._window(), "overlap": self.overlap}

    def _window(self) -> Any:
        text = None if self.window is None else str(self.window).strip()
        window: Any = int(text) if text and text.lstrip("+-").isdecimal() else text
        if self.plan is None:
            return window
        return pz.Foresight.of(pz.load(self.plan), None if window == "auto" else window)

    def chosen_solver(self) -> "Solver":
        from pypsa_zonal.solve.options import Solver

        return Solver(self.solver, self.time_limit, self.mip_gap)


@dataclass
class WorkerOptions:
    """Where the parts of long work run."""

    workers: Annotated[
        int | None, _option("Running", "Local processes; by default one a core.")
    ] = None
    scheduler: Annotated[
        str | None,
        typer.Option(
            help="Run on this Dask cluster.", metavar="ADDRESS", rich_help_panel="Running"
        ),
    ] = None

    def arguments(self) -> dict[str, Any]:
        return {"workers": self.workers, "client": self.scheduler}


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
    settlement: Annotated[
        str | None, _option("Redispatch", "cost, or marginal for a market at local prices.")
    ] = None
    shifters: Annotated[
        bool | None, _option(_ACTIONS, "Whether phase shifters move. By default they do.")
    ] = None
    taps: Annotated[bool | None, _option(_ACTIONS, "Move them in whole taps.")] = None
    switching: Annotated[
        list[str] | None, _option(_ACTIONS, "A line that may be opened. Repeat for more.")
    ] = None
    most_open: Annotated[
        int | None, _option(_ACTIONS, "How many of them may be open at a time; by default 1.")
    ] = None
    searched: Annotated[
        int | None, _option(_ACTIONS, "Screen them down to this many; by default 12.")
    ] = None
    outage_rating: Annotated[
        float | None, _option(_ACTIONS, "The limit just after an outage, as in 1.2 times normal.")
    ] = None
    curative: Annotated[
        bool | None, _option(_ACTIONS, "Let shifters and HVDC then restore the normal limits.")
    ] = None
    fast_units: Annotated[
        list[str] | None, _option(_ACTIONS, "A unit that helps them. Repeat for more.")
    ] = None
    generator_outages: Annotated[
        float | None, _option(_ACTIONS, "Also survive the loss of any generator from this many MW.")
    ] = None
    link_outages: Annotated[
        bool | None, _option(_ACTIONS, "Also survive the loss of any HVDC link.")
    ] = None

    def arguments(self) -> dict[str, Any]:
        """Return the keyword arguments of `compare`."""
        from pypsa_zonal.redispatching.terms import grouped_terms

        require_known([self.scope], ["countertrade", "zone", "system", "none"], "scope", "--scope")
        scope = None if self.scope == "none" else self.scope
        return {"shed_cost": None} | grouped_terms(vars(self)) | {"scope": scope}
