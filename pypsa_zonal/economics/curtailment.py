"""The Norwegian procedure of curtailing trade between zones: chapter 7 of the thesis."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pypsa import Network
from scipy import sparse

from pypsa_zonal.clearing.run import clear
from pypsa_zonal.economics.hourly_market import HourlyMarket, clear_alone
from pypsa_zonal.economics.limits import NOTHING, solve_linear
from pypsa_zonal.economics.system_operator import Hour
from pypsa_zonal.errors import InfeasibleError, InputError, SolverError, listing
from pypsa_zonal.inputs.branches import free_links
from pypsa_zonal.market.zones import bus_zones, require_zones
from pypsa_zonal.results.result import Result
from pypsa_zonal.solve.options import Solver

_FITS = 1e-5  # MW
_PATIENCE = 10  # steps without less overload


@dataclass(frozen=True, eq=False, repr=False)
class ZonalProcedure:
    """Where stepwise curtailment ends, beside the optimal zonal prices.

    Attributes
    ----------
    summary : DataFrame
        By snapshot: whether it ``converged`` and, if not, the ``reason``; the number of
        ``steps``, the ``overload`` left in MW, and per hour the ``welfare``, the ``grid_revenue``
        and the ``optimal_welfare``. Welfare and revenue are NaN unless it converged.
    prices : DataFrame
        Currency/MWh with columns ``("system" | "procedure" | "optimal", zone)``. The procedure's
        are NaN unless it converged.
    steps : DataFrame
        By ``(snapshot, step, zone)``: the ``net_position``, the ``price`` and the grid's total
        ``overload``. Step 0 is the unconstrained market.
    optimal : Result or None
        The result of `OptimalZonal`.
    note : str
        Why there is no optimal result.
    """

    summary: pd.DataFrame
    prices: pd.DataFrame
    steps: pd.DataFrame
    optimal: Result | None
    note: str

    @property
    def converged(self) -> bool:
        """Whether the procedure made every snapshot fit the grid."""
        return bool(self.summary["converged"].all())

    def __repr__(self) -> str:
        failed = self.summary["reason"][~self.summary["converged"]]
        lines = [f"No convergence in snapshot {hour}: {reason}" for hour, reason in failed.items()]
        table = self.summary.drop(columns="reason").round(3)
        return "\n".join(filter(None, [str(table), *lines, self.note]))


def zonal_procedure(
    n: Network,
    snapshots: Any = None,
    *,
    max_steps: int = 100,
    optimal: bool = True,
    solver: Solver | str | None = None,
) -> ZonalProcedure:
    """Curtail the trade between the network's zones step by step, until the flows fit.

    It starts at the system price. In each step the operator, who does not see the bids, assumes
    that a zone's generation and load respond pro rata, and curtails as little as would remove
    the overloads. Each zone is then cleared alone. A step that relieves more than is needed is
    shortened. Zones that export at the system price only ever export less, and those that import
    only import less, if need be beyond zero. Free HVDC links are steered, without losses.

    Parameters
    ----------
    n : pypsa.Network
        With zones; without storage, ramp limits, commitment or other energy carriers.
    snapshots : optional
    max_steps : int
    optimal : bool
        Whether to clear `OptimalZonal` too, which can take long on a large grid.
    solver : Solver or str, optional
        For that.
    """
    market = HourlyMarket(n, snapshots, "zonal_procedure")
    require_zones(market.inputs, "zonal_procedure")
    zones, hours = bus_zones(market.inputs), market.inputs.snapshots
    _refuse_unsupported(market, zones)
    names = pd.Index(sorted(set(zones)), name="zone")
    runs = [_Procedure(market, hour, names.get_indexer(zones)) for hour in market.hours()]
    summary = pd.DataFrame([run.run(max_steps) for run in runs], hours)
    steps = pd.DataFrame(
        [
            (run.hour.snapshot, number, zone, step.positions[at], step.prices[at], step.overload)
            for run in runs
            for number, step in enumerate(run.steps)
            for at, zone in enumerate(names)
        ],
        columns=["snapshot", "step", "zone", "net_position", "price", "overload"],
    ).set_index(["snapshot", "step", "zone"])
    first, last = (pd.DataFrame([r.steps[at].prices for r in runs], hours, names) for at in (0, -1))
    prices = {"system": first, "procedure": last.where(summary["converged"], axis=0)}

    best, note = _optimal(n, hours, solver) if optimal else (None, "")
    prices["optimal"] = first * np.nan if best is None else best.zonal_prices
    summary["optimal_welfare"] = np.nan if best is None else best.welfare["total"]
    return ZonalProcedure(summary, pd.concat(prices, axis=1, names=["kind"]), steps, best, note)


def _optimal(n: Network, hours: pd.Index, solver: Solver | str | None) -> tuple[Result | None, str]:
    from pypsa_zonal.designs.optimal_zonal.design import OptimalZonal

    try:
        return clear(n, OptimalZonal(), hours, solver=solver), ""
    except (InfeasibleError, SolverError) as error:
        return None, f"No optimal zonal prices: {error}"


def _refuse_unsupported(market: HourlyMarket, zones: pd.Series) -> None:
    if len(bound := market.limits.links.index.difference(free_links(market.inputs))):
        raise InputError(
            f"zonal_procedure steers all links, but the link {listing(bound)} has a schedule or "
            "cannot be idle. Replace it with two loads."
        )
    parts = pd.Series(market.limits.system, zones.index).groupby(zones).nunique()
    if (parts > 1).any():
        raise InputError(
            f"The zone {listing(parts.index[parts > 1])} has parts that no line or link joins. "
            "Make each part a zone."
        )


@dataclass(frozen=True, eq=False)
class _Step:
    positions: np.ndarray
    prices: np.ndarray
    x: np.ndarray
    excess: np.ndarray

    @property
    def overload(self) -> float:
        return float(self.excess.sum())


class _Procedure:
    """The procedure in one hour."""

    def __init__(self, market: HourlyMarket, hour: Hour, zone: np.ndarray) -> None:
        self.market, self.hour, limits = market, hour, market.limits
        self.offers = hour.offers[np.arange(market.traders)]
        self.members = zone[market.bus] == np.arange(zone.max() + 1)[:, None]
        self.rows = np.isfinite(hour.row_lower) | np.isfinite(hour.row_upper)
        self.by_trader = hour.matrix[self.rows, : market.traders]
        self.by_link = np.vstack([-limits.link_export, limits.by_link])[self.rows]
        self.system = pd.Series(limits.system).groupby(zone).first().to_numpy()

        x, prices = np.zeros(market.traders), np.zeros(len(self.members))
        for system in np.unique(self.system):
            own = limits.system[market.bus] == system
            x[own], prices[self.system == system] = clear_alone(self.offers[own], 0.0)
            if abs(x[own].sum()) > _FITS:
                raise InfeasibleError(
                    f"In snapshot {hour.snapshot} the units that must run do not balance, even "
                    "without a grid. Lower their p_min_pu, or add demand."
                )
        self.steps = [_Step(self.members @ x, prices, x, self._relief(x)[1])]

    def run(self, max_steps: int) -> dict[str, Any]:
        reason = ""
        while not reason and (step := self.steps[-1]).overload > _FITS:
            overloads = [earlier.overload for earlier in self.steps]
            if len(overloads) > max_steps:
                reason = f"{max_steps} steps were not enough to relieve"
            elif len(overloads) - np.argmin(overloads) > _PATIENCE:
                reason = "curtailing further has stopped relieving"
            elif np.abs(cut := self._curtailment(step)).max() < NOTHING:
                reason = "no curtailment of the trade between the zones relieves"
            else:
                self.steps.append(self._shortened(step, cut))
        step, fits = self.steps[-1], np.nan if reason else 1.0
        broken = np.zeros(len(self.rows), dtype=bool)
        broken[self.rows] = step.excess > NOTHING
        names = listing(map(" ".join, self.market.limits.index[broken[self.market.areas :]]))
        return {
            "converged": not reason,
            "steps": len(self.steps) - 1,
            "overload": step.overload,
            "welfare": fits * -self.offers.costs(step.x).sum(),
            "grid_revenue": fits * -np.nansum(step.prices * step.positions),
            "reason": reason and f"{reason} {names}",
        }

    def _cleared(self, positions: np.ndarray) -> _Step:
        x, prices = np.zeros(self.market.traders), np.zeros(len(positions))
        for at, own in enumerate(self.members):
            x[own], prices[at] = clear_alone(self.offers[own], positions[at])
        return _Step(positions, prices, x, self._relief(x)[1])

    def _shortened(self, start: _Step, cut: np.ndarray) -> _Step:
        """Take the step, but only as far as it is needed."""
        step, too_short, enough = self._cleared(start.positions + cut), 0.0, 1.0
        while step.overload <= _FITS and (enough - too_short) * np.abs(cut).max() > _FITS:
            share = (too_short + enough) / 2
            if (trial := self._cleared(start.positions + share * cut)).overload <= _FITS:
                step, enough = trial, share
            else:
                too_short = share
        return step

    def _curtailment(self, step: _Step) -> np.ndarray:
        keys = self.members * (np.abs(step.x) + NOTHING)
        keys /= np.maximum(keys.sum(axis=1, keepdims=True), NOTHING)
        direction = np.where(self.steps[0].positions > 0, -1.0, 1.0)
        bound = np.where(direction[:, None] > 0, self.offers.upper, self.offers.lower)
        room = np.abs((self.members * bound).sum(axis=1) - step.positions)
        return direction * self._relief(step.x, self.by_trader @ keys.T * direction, room)[0]

    def _relief(
        self, x: np.ndarray, effect: np.ndarray | None = None, room: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the least moves within `room` that minimise overloads, and the overloads left."""
        load, links = self.by_trader @ x, self.by_link.shape[1]
        low, high = self.hour.row_lower[self.rows] - load, self.hour.row_upper[self.rows] - load
        if effect is None or room is None:
            effect, room = np.zeros((len(load), 0)), np.zeros(0)
            if not links:
                return room, np.maximum(low, -high).clip(min=0)
        slack = sparse.eye_array(len(load), format="csc")[:, self.market.areas :]
        matrix = sparse.hstack([sparse.csr_array(np.hstack([effect, self.by_link])), slack, -slack])
        kind = np.repeat([0, 1, 2], [len(room), links, 2 * slack.shape[1]])
        bounds = np.where(kind == 1, -np.inf, 0.0), np.r_[room, np.full((kind > 0).sum(), np.inf)]
        # Moves cost a little, so that none is made for a relief of next to nothing.
        found = solve_linear(matrix, (low, high), bounds, np.choose(kind, [1e-3, 0.0, 1.0]))
        return found[kind == 0], slack @ found[kind == 2].reshape(2, -1).sum(axis=0)
