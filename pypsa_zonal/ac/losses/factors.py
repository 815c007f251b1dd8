"""Marginal loss factors: chapter 6 of Bjørndal, Topics on Electricity Transmission Pricing."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pypsa_zonal.ac.load_flow.engines import choose_engine
from pypsa_zonal.ac.load_flow.grid import BASE_MVA, ACGrid, bus_power
from pypsa_zonal.ac.load_flow.hours import load_flows
from pypsa_zonal.ac.load_flow.schedule import Schedule, solved_network
from pypsa_zonal.ac.load_flow.sensitivity import Adjoint, reference_buses
from pypsa_zonal.clearing.loss_tariff import LossAdjustment
from pypsa_zonal.errors import InputError, SolverError, listing, require_known
from pypsa_zonal.market.store import finite_number

METHODS = ("symmetric", "pre-1998")


@dataclass(frozen=True, eq=False, repr=False)
class LossFactors:
    """The share of each MWh that is charged for losses, by snapshot and bus.

    A positive factor is a charge on either side. The methods return changed copies and chain,
    as in ``factors.averaged("day-night").capped()``.

    Attributes
    ----------
    injection, withdrawal : DataFrame
        The factors for feeding in and for taking out.
    net_injection : DataFrame
        The MW of each bus in the load flow behind the factors.
    area : Series
        The number of each bus's synchronous area.
    weights : Series
        The hours that each snapshot stands for.
    """

    injection: pd.DataFrame
    withdrawal: pd.DataFrame
    net_injection: pd.DataFrame
    area: pd.Series
    weights: pd.Series

    def capped(self, limit: float = 0.1) -> "LossFactors":
        """Cut the factors off at ``±limit``, as Statnett did at 10 %."""
        if finite_number(limit, "The cap on loss factors") < 0:
            raise InputError(f"The cap on loss factors is {limit:g}. Give a share such as 0.1.")
        return self._changed(lambda factors: factors.clip(-limit, limit))

    def scaled(self) -> "LossFactors":
        """Multiply the factors so that each area's charges equal its total losses."""
        ratio = _ratio(self._by_area(self.net_injection), self._by_area(self._charged()))
        return self._changed(lambda factors: factors * ratio)

    def shifted(self) -> "LossFactors":
        """Lower all factors alike until each area's charges equal its total losses.

        Unlike `scaled`, this keeps the differences between buses, and so the signal.
        """
        surplus = self._by_area(self._charged() - self.net_injection)
        shift = _ratio(surplus, self._by_area(self.net_injection.abs()))
        return self._changed(lambda factors: factors - shift)

    def averaged(self, periods: Any = None) -> "LossFactors":
        """Give each snapshot the mean factors of its period, weighted by the snapshots' hours.

        Parameters
        ----------
        periods : "day-night", Series or function, optional
            ``"day-night"`` parts weekdays from 06:00 to 22:00 from nights and weekends. A Series
            or function gives each snapshot's period. By default all snapshots are one period.
        """
        labels, weights = _period_labels(self.weights.index, periods), self.weights
        share = weights / weights.groupby(labels).transform("sum")
        return self._changed(lambda f: f.mul(share, axis=0).groupby(labels).transform("sum"))

    def revenue(self, price: float | pd.Series) -> pd.DataFrame:
        """Return the tariff's revenue on net injections beside the true cost of the losses.

        Parameters
        ----------
        price : float or Series
            The system price, at which both are valued.

        Returns
        -------
        DataFrame
            By snapshot: ``charged`` and ``losses`` in MW; ``revenue``, ``cost`` and their
            difference ``surplus`` in money per hour.
        """
        if isinstance(price, pd.Series):
            price = price.reindex(self.weights.index)
            if price.isna().any():
                raise InputError(
                    f"The price lacks the snapshot {listing(price.index[price.isna()])}."
                )
        else:
            price = finite_number(price, "The system price")
        charged, losses = self._charged().sum(axis=1), self.net_injection.sum(axis=1)
        table = pd.DataFrame({"charged": charged, "losses": losses})
        table["revenue"], table["cost"] = charged * price, losses * price
        return table.assign(surplus=table["revenue"] - table["cost"])

    def adjustment(self) -> LossAdjustment:
        """Return the factors as the ``losses`` of a DC design, in shares of the system price.

        Factors that are the same in all their snapshots, as after `averaged`, serve for any others.
        """
        sides = [self.injection, self.withdrawal]
        if all((side == side.iloc[0]).all(axis=None) for side in sides):
            sides = [side.iloc[0] for side in sides]
        return LossAdjustment(sides[0], "share", sides[1])

    def _charged(self) -> pd.DataFrame:
        net = self.net_injection
        return self.injection * net.clip(lower=0) - self.withdrawal * net.clip(upper=0)

    def _by_area(self, table: pd.DataFrame) -> np.ndarray:
        return table.T.groupby(self.area).transform("sum").T.to_numpy()

    def _changed(self, change: Callable[[pd.DataFrame], pd.DataFrame]) -> "LossFactors":
        return replace(self, injection=change(self.injection), withdrawal=change(self.withdrawal))

    def __repr__(self) -> str:
        sides = {"injection": self.injection.mean(), "withdrawal": self.withdrawal.mean()}
        return (
            f"Loss factors, mean of {len(self.weights)} snapshots\n{pd.DataFrame(sides).round(4)}"
        )


def loss_factors(
    result: Any,
    method: str = "symmetric",
    *,
    hub: str | Iterable[str] | Mapping[str, float] | pd.Series | None = None,
    swing: str | Iterable[str] | None = None,
    snapshots: Any = None,
    engine: str = "pypsa",
) -> LossFactors:
    """Compute marginal loss factors from the Jacobian of each hour's AC load flow.

    The factor for injection at a bus is the growth of the losses when one more MW goes from there
    to a market place in the same synchronous area. Reactive limits are held.

    Parameters
    ----------
    result : Result, Redispatch or pypsa.Network
        The dispatch at which the factors are taken.
    method : {"symmetric", "pre-1998"}
        ``"symmetric"`` gives ν: the market place is half the net injections and half the net
        withdrawals, and ``withdrawal = -injection``. ``"pre-1998"`` gives ρ: injections go to the
        net withdrawals and withdrawals come from the net injections, so a trade pays twice.
    hub : bus, list of buses or mapping, optional
        Another market place for the symmetric factors: a bus, or weights by bus. An area that it
        does not touch keeps ν.
    swing : bus or list of buses, optional
        Where the additional losses are generated, at most one bus in each synchronous area. By
        default the running plants share them in proportion to their output.
    snapshots : optional
        One snapshot, a list or a slice; all by default.
    engine : {"pypsa", "lightsim2grid", "pandapower"}
        What solves the load flows, as for `check_ac`.

    Returns
    -------
    LossFactors
    """
    require_known([method], METHODS, "method", "loss_factors")
    if hub is not None and method != "symmetric":
        raise InputError("The pre-1998 factors have their own market places. Leave out hub.")
    engine, n = choose_engine(engine), solved_network(result, snapshots)
    schedule = Schedule.of(n)
    nodes, merged, buses = schedule.nodes, schedule.merged, schedule.grid
    grid, references = merged.grid, nodes.of_bus[reference_buses(nodes, schedule.terminals, swing)]
    at_hub, swings = (_hub_weights(buses, place) @ nodes.members for place in (hub, swing))

    def mean(values: np.ndarray, weights: np.ndarray, otherwise: np.ndarray) -> np.ndarray:
        total = np.bincount(grid.area, weights)[grid.area]
        weighted = np.bincount(grid.area, weights * values)[grid.area]
        return np.divide(weighted, total, out=otherwise.copy(), where=total > 1e-9)

    rows = []
    for hour, flow in enumerate(load_flows(merged, engine, True)):
        if flow.diagnosis:
            raise SolverError(f"No loss factors exist for {n.snapshots[hour]}. {flow.diagnosis}")
        delivery = Adjoint(flow.grid, flow.voltage, flow.regulated, references).delivery_factors()
        of_swing = mean(delivery, swings, mean(delivery, merged.shares[hour], delivery))
        marginal = 1 - delivery / of_swing
        net = bus_power(flow.grid.admittance, flow.voltage).real * BASE_MVA
        sources = mean(marginal, net.clip(min=0), marginal)
        sinks = mean(marginal, -net.clip(max=0), marginal)
        if method == "symmetric":
            sources = sinks = mean(marginal, at_hub, (sources + sinks) / 2)
        rows.append((marginal - sinks, sources - marginal, net))
    injection, withdrawal, by_node = (np.array(table) for table in zip(*rows, strict=True))
    covering = np.zeros(schedule.v_set.shape)
    covering[:, nodes.first] = by_node - merged.power.real
    by_bus = schedule.power.real + nodes.share_out(covering, schedule.shares)

    def table(values: np.ndarray) -> pd.DataFrame:
        return pd.DataFrame(values, n.snapshots, buses.buses).loc[:, buses.electric]

    return LossFactors(
        table(injection[:, nodes.of_bus]),
        table(withdrawal[:, nodes.of_bus]),
        table(by_bus),
        area=pd.Series(buses.area, buses.buses)[buses.electric],
        weights=n.snapshot_weightings["objective"],
    )


def _hub_weights(grid: ACGrid, hub: Any) -> np.ndarray:
    if hub is None:
        return np.zeros(len(grid.buses))
    if not isinstance(hub, Mapping | pd.Series):
        hub = dict.fromkeys([hub] if isinstance(hub, str | int) else hub, 1.0)
    weights = {str(bus): finite_number(w, f"The weight of {bus!r}") for bus, w in hub.items()}
    require_known(weights, grid.buses[grid.electric], "bus", "The hub")
    if min(weights.values(), default=0) < 0 or not any(weights.values()):
        raise InputError("The hub's weights must not be negative, and one must be positive.")
    return pd.Series(weights).reindex(grid.buses, fill_value=0.0).to_numpy()


def _period_labels(snapshots: pd.Index, periods: Any) -> np.ndarray:
    if periods is None:
        return np.zeros(len(snapshots))
    if isinstance(periods, str):
        require_known([periods], ["day-night"], "periods", "averaged")
        if not isinstance(snapshots, pd.DatetimeIndex):
            raise InputError("Day and night need snapshots that are times. Give a Series instead.")
        return (snapshots.day_of_week < 5) & (snapshots.hour >= 6) & (snapshots.hour < 22)
    labels = snapshots.map(periods)
    if labels.isna().any():
        raise InputError(f"The snapshot {listing(snapshots[labels.isna()])} is in no period.")
    return pd.factorize(labels)[0]


def _ratio(numerator: np.ndarray, denominator: np.ndarray) -> np.ndarray:
    usable = np.abs(denominator) > 1e-9
    return np.divide(numerator, denominator, out=np.zeros(numerator.shape), where=usable)
