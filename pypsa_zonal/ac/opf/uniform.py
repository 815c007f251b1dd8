"""Equal marginal bids within each zone: equations 8 to 14 of Stamtsis et al.

With the zonal price π, a bid's reduced cost is ``r = linear + 2·quadratic·x − sign·π``. The paper
sets ``r = 0``, which holds between a unit's limits. At its lower limit a unit needs ``r ≥ 0`` and
at its upper limit ``r ≤ 0``. The cases of the nodal optimum are tried first. If they
do not hold, others are found by penalising the profit that bidders forgo until none is left;
the program is then solved once more with each unit held in its case.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from pypsa_zonal.ac.opf.nlp import Bounds, Data, Point
from pypsa_zonal.ac.opf.program import OptimalPowerFlow
from pypsa_zonal.ac.opf.zonal_bids import ZonalBids

PENALTIES = (0.3, 3.0, 30.0, 300.0, 3e3, 3e4)
_PRICE_TOLERANCE = 1e-4
_POWER_TOLERANCE = 1e-5


class UniformPrices:
    """Add one price to the program for each zone of several buses, and solve with them."""

    def __init__(self, opf: OptimalPowerFlow, zonal: ZonalBids) -> None:
        self.zonal, self.zones, self.bids = zonal, zonal.zones, zonal.decisions
        self.zone, self.sign = zonal.zone_of_bus[zonal.bus], zonal.rate * zonal.gain[zonal.bus]

        self.program = program = opf.program
        power, linear, quadratic = (
            program.take((program.variables | program.parameters)[name], self.bids)
            for name in ("power", "linear", "quadratic")
        )
        price = program.take(program.variable("zonal_price", len(self.zones)), self.zone)
        reduced = linear + 2 * quadratic * power - price * self.sign
        scarcity = program.variable("scarcity", len(self.bids))
        program.constraints["marginal_bid"] = reduced + scarcity
        anchor, width = (program.parameter(name, len(self.bids)) for name in ("anchor", "width"))
        forgone = program.casadi.dot(reduced, power - anchor) + program.casadi.dot(scarcity, width)
        program.objective += program.parameter("penalty", 1) * forgone

    def solve(self, data: Data, thorough: bool) -> Point:
        """Move from the nodal optimum to a zonal one; `strays` tells whether that succeeded."""
        unused: dict[str, Bounds] = {"zonal_price": (0.0, 0.0), "scarcity": (0.0, 0.0)}
        nodal = self.program.solve(replace(data, bounds=data.bounds | unused))
        if not nodal.optimal:
            return nodal
        plain = self._with_nodal_cases(nodal)
        if plain is not None and not thorough:
            return plain
        searched = self._search(nodal)
        if plain is None or (self._is_equilibrium(searched) and searched.cost < plain.cost):
            return searched
        return plain

    def _with_nodal_cases(self, nodal: Point) -> Point | None:
        """Solve the paper's program for the bids that are marginal at the nodal optimum."""
        multipliers = nodal.multipliers["p_balance"][self.zonal.bus]
        reduced = self._marginal(nodal) - self.zonal.rate * multipliers
        data = self._settled(self._with_first_prices(nodal), reduced)
        if np.any(np.greater(*data.bounds["zonal_price"])):
            return None
        point = self.program.solve(data, retry=False)
        # If a bid presses against the edge of its case, the optimum lies beyond that edge.
        floor, ceiling = data.bounds["zonal_price"]
        lower, upper, _, _ = self._terms(data)
        pressing = np.r_[
            point.multipliers["zonal_price"][floor < ceiling],
            point.multipliers["power"][self.bids][lower < upper],
        ]
        settled = np.abs(pressing).max(initial=0) < _PRICE_TOLERANCE and np.all(floor < ceiling)
        return point if settled and self._is_equilibrium(point) else None

    def _search(self, nodal: Point) -> Point:
        point = self._with_first_prices(nodal)
        for penalty in PENALTIES:
            data = self._penalised(point, penalty)
            attempts = [self.program.solve(data)]
            if penalty > PENALTIES[1]:
                attempts += [self.program.solve(jump, False) for jump in self._jumps(point, data)]
            if not (solved := [attempt for attempt in attempts if attempt.optimal]):
                return attempts[0] if penalty == PENALTIES[0] else point
            point = min(solved, key=lambda attempt: attempt.cost)
            if self._is_equilibrium(point):
                exact = self.program.solve(self._settled(point, self._reduced(point)))
                if exact.optimal:
                    return exact
        return point

    def _jumps(self, point: Point, data: Data) -> Iterator[Data]:
        """Pin the prices of zones where strays remain at the highest, or lowest, of their bids.

        A rising penalty alone tends to ease strays by burning power rather than cross a gap in
        the bids to the price that they ask for.
        """
        astray = np.isin(self.bids, self.strays(point))
        too_dear = self._reduced(point) > 0
        for prices in self._price_range(point, astray & too_dear, astray & ~too_dear):
            if (pinned := np.isfinite(prices)).any():
                low, high = (np.where(pinned, prices, old) for old in data.bounds["zonal_price"])
                yield replace(data, bounds=data.bounds | {"zonal_price": (low, high)})

    def _is_equilibrium(self, point: Point) -> bool:
        return point.optimal and not self.strays(point).size

    def _with_first_prices(self, nodal: Point) -> Point:
        zone_of_bus = self.zonal.zone_of_bus
        at = (zone_of_bus >= 0) & (self.zonal.feeder == np.arange(len(zone_of_bus)))
        by_zone = pd.Series(nodal.multipliers["p_balance"][at]).groupby(zone_of_bus[at])
        point = replace(nodal, values=nodal.values | {"zonal_price": by_zone.median().to_numpy()})
        return replace(point, values=point.values | {"scarcity": -self._reduced(point)})

    def strays(self, point: Point) -> np.ndarray:
        """Return the decisions that their owners would change at the zonal price."""
        lower, upper, _, _ = self._terms(point.data)
        power, reduced = point.values["power"][self.bids], self._reduced(point)
        too_much = (reduced > _PRICE_TOLERANCE) & (power > lower + _POWER_TOLERANCE)
        too_little = (reduced < -_PRICE_TOLERANCE) & (power < upper - _POWER_TOLERANCE)
        return self.bids[too_much | too_little]

    def prices(
        self, point: Point, data: Data, multipliers: np.ndarray, load: np.ndarray
    ) -> np.ndarray:
        """Return the price of each bus: its zone's marginal bid, or its multiplier if it is alone.

        Where no bid of a zone is marginal, a range of prices supports the dispatch. The price is
        then the one nearest to the zone's multipliers, averaged over its load.
        """
        lower, upper, _, _ = self._terms(data)
        power = point.values["power"][self.bids]
        can_fall, can_rise = power > lower + _POWER_TOLERANCE, power < upper - _POWER_TOLERANCE
        floor, ceiling = self._price_range(point, can_fall, can_rise)
        prices, zonal = multipliers.copy(), self.zonal
        for zone in range(len(self.zones)):
            buses = zonal.zone_of_bus == zone
            weights = (load * zonal.gain)[buses].clip(min=0) + 1e-9
            mean = np.average(multipliers[zonal.feeder[buses]], weights=weights)
            prices[buses] = min(max(mean, floor[zone]), ceiling[zone]) * zonal.gain[buses]
        return prices

    def _terms(self, data: Data) -> list[np.ndarray]:
        terms = (*data.bounds["power"], data.parameters["linear"], data.parameters["quadratic"])
        return [np.asarray(term)[self.bids] for term in terms]

    def _marginal(self, point: Point) -> np.ndarray:
        _, _, linear, quadratic = self._terms(point.data)
        return linear + 2 * quadratic * point.values["power"][self.bids]

    def _reduced(self, point: Point) -> np.ndarray:
        return self._marginal(point) - self.sign * point.values["zonal_price"][self.zone]

    def _price_range(
        self, point: Point, can_fall: np.ndarray, can_rise: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the zonal prices between which none of the given moves pays."""
        bid = self._marginal(point) / self.sign
        accepted = np.where(self.sign > 0, can_fall, can_rise)
        rejected = np.where(self.sign > 0, can_rise, can_fall)
        floor, ceiling = np.full(len(self.zones), -np.inf), np.full(len(self.zones), np.inf)
        np.maximum.at(floor, self.zone[accepted], bid[accepted])
        np.minimum.at(ceiling, self.zone[rejected], bid[rejected])
        return floor, ceiling

    def _penalised(self, point: Point, penalty: float) -> Data:
        lower, upper, _, _ = self._terms(point.data)
        movable, bounded_below, bounded_above = lower < upper, lower > -np.inf, upper < np.inf
        priced = np.bincount(self.zone[movable], minlength=len(self.zones)) > 0
        parameters = {
            "penalty": np.array(penalty),
            "anchor": np.select([bounded_below, bounded_above], [lower, upper], 0.0),
            "width": np.where(bounded_below & bounded_above, upper - lower, 0.0),
        }
        bounds: dict[str, Bounds] = {
            "zonal_price": (np.where(priced, -np.inf, 0.0), np.where(priced, np.inf, 0.0)),
            "scarcity": (0.0, np.where(movable & bounded_above, np.inf, 0.0)),
            "marginal_bid": (np.where(movable, 0.0, -np.inf), np.where(bounded_below, np.inf, 0.0)),
        }
        return Data(point.data.parameters | parameters, point.data.bounds | bounds, point.values)

    def _settled(self, point: Point, reduced: np.ndarray) -> Data:
        """Hold the units that are at a limit there, and the others on their bids."""
        lower, upper, linear, quadratic = self._terms(point.data)
        movable = lower < upper
        at_lower, at_upper = reduced > _PRICE_TOLERANCE, reduced < -_PRICE_TOLERANCE
        marginal = movable & ~at_lower & ~at_upper
        low, high = (np.array(bound) for bound in point.data.bounds["power"])
        low[self.bids] = np.where(at_upper, upper, lower)
        high[self.bids] = np.where(at_lower, lower, upper)

        floor, ceiling = self._price_range(point, movable & at_upper, movable & at_lower)
        idle = np.bincount(self.zone[marginal], minlength=len(self.zones)) == 0
        floor[idle] = ceiling[idle] = point.values["zonal_price"][idle]
        flat = marginal & (quadratic == 0)
        floor[self.zone[flat]] = ceiling[self.zone[flat]] = (linear / self.sign)[flat]
        slack = np.where(marginal & ~flat, 0.0, np.inf)
        bounds: dict[str, Bounds] = {
            "power": (low, high),
            "zonal_price": (floor, ceiling),
            "scarcity": (0.0, 0.0),
            "marginal_bid": (-slack, slack),
        }
        parameters = point.data.parameters | {"penalty": np.array(0.0)}
        return Data(parameters, point.data.bounds | bounds, point.values)
