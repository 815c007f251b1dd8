"""The least curative action after an outage, for a schedule that is given."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from pypsa_zonal.grid.controls import LEVELS, Controls, after_outage
from pypsa_zonal.grid.operation import values
from pypsa_zonal.grid.outage_factors import as_pairs
from pypsa_zonal.grid.outages import Outages
from pypsa_zonal.market.components import by_component, hourly, names_of
from pypsa_zonal.results.schedule import Schedule
from pypsa_zonal.solve.highs import WarmHighs
from pypsa_zonal.solve.options import Solver
from pypsa_zonal.solve.program import Program

# Efforts, where a MW of a unit is at least 1.
_STEERING, _BREACH = 1e-3, 1e7
_NOTHING = 1e-7  # MW


@dataclass(frozen=True, eq=False)
class Cure:
    """The `moves` of all controls, and the `pairs` whose limits had a say, with their flows."""

    moves: np.ndarray
    pairs: np.ndarray


class Room:
    """By snapshot and control: its `levels`, how far it can move, and the effort of that."""

    def __init__(self, outcome: Schedule, controls: Controls) -> None:
        n, self.controls = outcome.inputs, controls
        levels, bids = {}, {}
        for component, variables in LEVELS.items():
            names = names_of(controls.index, component)
            if component == "Transformer":
                levels[component] = hourly(n, component, "phase_shift", names)
            elif component == "Link":
                own = [("Link", name) for name in names]
                levels[component] = outcome.flows[own].set_axis(names, axis=1)
            else:
                parts = (values(n, outcome.operation, v)[names] * w for v, w in variables.items())
                levels[component] = sum(parts)
                bids[component] = hourly(n, component, "marginal_cost", names)
        self.levels = by_component(levels).to_numpy(float)
        turning = np.arange(len(controls.index)) < len(controls.shifters.names)
        low, high = (end.to_numpy(float) - self.levels * ~turning for end in controls.bounds(n))
        self.down, self.up = (room.clip(0, controls.reach) for room in (-low, high))

        # Free actions come first; then the cheapest unit goes up, and the dearest down.
        bid = by_component(bids).to_numpy(float)
        steering = np.full((len(bid), len(controls.index) - bid.shape[1]), _STEERING)
        steering[:, turning[: steering.shape[1]]] += (
            controls.shifters.cost_per_degree + controls.shifters.table["activation_cost"] / 10
        ).to_numpy(float)
        cheapest, dearest = (end(bid, axis=1, keepdims=True, initial=0) for end in (np.min, np.max))
        self.efforts = np.hstack([steering, 1 + bid - cheapest, steering, 1 + dearest - bid])
        # Of controls that are alike, the first by name acts.
        self.efforts *= 1 + 1e-3 * np.tile(controls.index.argsort().argsort(), 2)


class Cures:
    """Finds cures on one topology."""

    def __init__(self, outages: Outages, room: Room) -> None:
        self.outages, self.room, self.controls = outages, room, room.controls
        self.effects = self.controls.effects(outages.grid)
        self._own = outages.elements.get_indexer(self.controls.index)
        self._highs = WarmHighs(Solver(mip_gap=0.0))
        self._limits = outages.normal.to_numpy()

    def find(self, hour: int, carried: np.ndarray, outage: int) -> Cure:
        """Return the least action that restores the normal limits, or else breaks them least."""
        limits, size = self._limits[hour], self._limits.shape[1]
        factors = self.outages.factors.columns(np.array([outage]))[0]
        before = carried[:size] + factors * carried[outage]
        effects = after_outage(self.effects, outage, factors)
        # A link or a generator that is lost cannot act.
        able = (self._own != outage) | (outage < size)
        moves, sides = np.zeros(len(effects)), np.zeros((2, size), bool)
        while True:
            flows = before + moves @ effects
            over = np.array([flows, -flows]) > limits + _NOTHING
            if not (over & ~sides).any():
                break
            side, branch = np.nonzero(sides := sides | over)
            sign = 1.0 - 2 * side
            spare = limits[branch] - sign * before[branch]
            moves = self._least(hour, (effects[:, branch] * sign).T, spare, able)
        if not self.controls.taps:
            # Without taps, a limit that is not reached has had no say.
            sides &= np.array([flows, -flows]) > limits - 100 * _NOTHING
        side, branch = np.nonzero(sides)
        pairs = as_pairs(branch, outage, factors[branch])
        # The sign of a pair's flow is the direction of its limit.
        pairs["flow"] = (1 - 2 * side) * ((1 - 2 * side) * flows[branch]).clip(min=_NOTHING)
        pairs["curative"] = True
        return Cure(moves, pairs)

    def left_by(
        self, cure: Cure, hour: int, carried: np.ndarray, slack: float
    ) -> np.ndarray | None:
        """Return the outages for which another one's cure will not do; None if that is unknown."""
        limits, moved = self._limits[hour] + slack, carried.copy()
        moved[: len(limits)] += cure.moves @ self.effects
        if (np.abs(moved[: len(limits)]) > limits).any():
            return None
        (pairs,) = self.outages.factors.beyond(moved[None], limits[None])
        return np.r_[pairs["outage"], self._own[(cure.moves != 0) & (self._own >= len(limits))]]

    def _least(
        self, hour: int, effects: np.ndarray, spare: np.ndarray, able: np.ndarray
    ) -> np.ndarray:
        """Solve for ``up``, ``down``, a breach of each limit, and a choice for each tap."""
        room, (count, size), surplus = self.room, effects.shape, self.controls.surplus
        if not able.any():
            return np.zeros(size)
        tapped, choices = self._taps(hour)
        moving = np.vstack([effects, surplus, tapped])
        taps = np.vstack([np.zeros((count + len(surplus), choices.shape[1])), choices])
        matrix = np.hstack([moving, -moving, -np.eye(len(moving), count), taps])
        equal = np.r_[np.zeros(len(surplus)), np.resize([0.0, 1.0], len(tapped))]
        binary, zeros = np.ones(choices.shape[1]), np.zeros(matrix.shape[1])
        program = Program(
            sparse.csr_array(matrix),
            np.r_[np.full(count, -np.inf), equal],
            np.r_[spare, equal],
            zeros,
            np.r_[
                np.where(np.tile(able, 2), np.r_[room.up[hour], room.down[hour]], 0),
                np.full(count, np.inf),
                binary,
            ],
            np.r_[room.efforts[hour], np.full(count, _BREACH), 0 * binary],
            np.arange(len(zeros)) >= 2 * size + count,
            zeros,
        )
        x = self._highs.solve(program, presolve=False).x
        if len(binary):
            x = self._highs.solve(program.with_integers_at(x), presolve=False).x
        return x[:size] - x[size : 2 * size]

    def _taps(self, hour: int) -> tuple[np.ndarray, np.ndarray]:
        """Return two rows for each shifter with taps: it moves to its choice, which is one."""
        taps = self.controls.taps
        at = pd.Index(self.controls.shifters.names).get_indexer(list(taps))
        tapped = np.zeros((2 * len(taps), len(self.controls.index)))
        tapped[2 * np.arange(len(taps)), at] = 1.0
        blocks = [
            # Staying is a choice too, as the schedule's angle may lie between taps.
            [np.r_[0.0, self.room.levels[hour, own] - angles], np.ones(len(angles) + 1)]
            for own, angles in zip(at, taps.values(), strict=True)
        ]
        return tapped, sparse.block_diag(blocks).toarray() if blocks else np.zeros((0, 0))
