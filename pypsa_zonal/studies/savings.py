"""What each kind of remedial action saves."""

from dataclasses import replace
from functools import cache
from typing import Any

import pandas as pd
from pypsa import Network

from pypsa_zonal.clearing.design import Design
from pypsa_zonal.clearing.run import clear_prepared, require_design
from pypsa_zonal.clearing.settings import Settings, Window
from pypsa_zonal.constraints.remedies import Toolbox
from pypsa_zonal.designs.flow_based.design import FlowBased
from pypsa_zonal.designs.nodal import Nodal
from pypsa_zonal.errors import InfeasibleError, InputError
from pypsa_zonal.grid.criterion import Secured, Security, as_security
from pypsa_zonal.grid.remedies import Remedial, Remedies, as_remedies
from pypsa_zonal.inputs.preparation import prepare
from pypsa_zonal.progress import counted
from pypsa_zonal.redispatching.market.design import RedispatchMarket
from pypsa_zonal.redispatching.run import redispatch
from pypsa_zonal.redispatching.terms import Scope, Terms
from pypsa_zonal.results.ranking import breach_rates
from pypsa_zonal.results.result import Result
from pypsa_zonal.results.summary import redispatch_figures
from pypsa_zonal.solve.options import Solver, as_solver

_SHIFTERS, _CURATIVE, _FAST, _SWITCHING = (
    "phase shifters",
    "curative action",
    "fast units",
    "switching",
)
_FIGURES = ["final_welfare", "redispatch_cost", "redispatch_volume", "countertrade", "lost_load"]


def action_savings(
    n: Network,
    design: Design,
    snapshots: Any = None,
    *,
    scope: Scope = "countertrade",
    shed_cost: float | None = None,
    curtail_cost: float = 500.0,
    security: Secured | None = None,
    remedies: Remedial | None = None,
    solver: Solver | str | None = None,
    window: Window = None,
    overlap: int = 0,
) -> pd.DataFrame:
    """Return what each kind of remedial action adds to the final welfare of a design.

    The first row has none: only units and links move, and the normal limits hold after any outage.
    Each further row adds one kind. A market that acts itself, as `Nodal` does, is cleared again.

    Parameters
    ----------
    n : pypsa.Network
    design : Design
    snapshots, scope, shed_cost, curtail_cost, security, remedies, solver, window, overlap
        As for `compare`. `security` and `remedies`, or else the design's, are the whole toolbox.

    Returns
    -------
    DataFrame
        What each kind ``saves`` on top of those above it, and what it ``saves_alone``; then the
        totals with all kinds so far. A row that is infeasible has its cause in ``error``.
    """
    require_design(design)
    inputs, settings = prepare(n, snapshots), Settings(as_solver(solver), None, window, overlap)
    own: dict[str, Any] = {"security": security, "remedies": remedies}
    own = {
        name: getattr(design, name, None) if term is None else term for name, term in own.items()
    }
    whole = Toolbox(as_remedies(own["remedies"]), as_security(own["security"]))
    whole.check(inputs)
    if not (kinds := _kinds(inputs, whole)):
        raise InputError(
            "There is no remedial action to value. Give transformers a phase_shift_min and "
            "phase_shift_max, a curative Security, or Remedies with lines for switching."
        )

    markets: list[Result] = []

    def market(acting: Design) -> Result:
        if not any(known.design == acting for known in markets):
            markets.append(clear_prepared(inputs, acting, settings))
        return next(known for known in markets if known.design == acting)

    @cache
    def totals(*allowed: str) -> dict[str, Any]:
        criterion, tools = _with_only(whole, allowed)
        try:
            cleared = market(_acting(design, criterion, tools))
            terms = Terms(scope, shed_cost, curtail_cost, criterion or False, tools)
            done = redispatch(cleared, **vars(terms), solver=solver)
        except InfeasibleError as error:
            return {"error": str(error)}
        breach = done.total(breach_rates(done)["breach"])
        return done.ledger.totals() | redispatch_figures(done) | {"breach": breach, "error": ""}

    steps = counted(range(len(kinds) + 1), "Kinds of action", len(kinds) + 1)
    rows = pd.Index(["none", *kinds], name="action")
    table = pd.DataFrame([totals(*kinds[:count]) for count in steps], rows)
    soft = whole.security is not None and whole.security.penalty is not None
    table = table.reindex(columns=[*_FIGURES, *["breach"] * soft, "error"])
    alone = pd.Series({kind: totals(kind).get("final_welfare") for kind in kinds}, dtype=float)
    table.insert(0, "saves_alone", alone - table["final_welfare"].iloc[0])
    table.insert(0, "saves", table["final_welfare"].diff())
    return table


def _kinds(n: Network, whole: Toolbox) -> list[str]:
    security = whole.security or Security()
    present = {
        _SHIFTERS: len(whole.remedies.movable(n).names),
        _CURATIVE: security.curative,
        _FAST: security.fast_units,
        _SWITCHING: whole.remedies.switching,
    }
    return [kind for kind, there in present.items() if there]


def _with_only(whole: Toolbox, allowed: tuple[str, ...]) -> tuple[Security | None, Remedies]:
    security, remedies = whole.security, whole.remedies
    if _SHIFTERS not in allowed:
        remedies = replace(remedies, shifters=False, taps=False)
    if _SWITCHING not in allowed:
        remedies = replace(remedies, switching=())
    if security is not None and security.curative and _FAST not in allowed:
        security = replace(security, fast_units=())
        if _CURATIVE not in allowed:
            security = replace(security, curative=False, rating=1.0)
    return security, remedies


def _acting(design: Design, security: Security | None, remedies: Remedies) -> Design:
    """Return a design that itself acts on the grid with these terms, and any other as it is."""
    if isinstance(design, FlowBased):
        return replace(design, shifters=design.shifters and bool(remedies.shifters))
    terms: dict[str, Any] = {"security": security or False, "remedies": remedies}
    if isinstance(design, RedispatchMarket):
        return replace(design, spot=_acting(design.spot, security, remedies), **terms)
    return replace(design, **terms) if isinstance(design, Nodal) else design
