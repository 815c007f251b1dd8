"""lightsim2grid's grid model and its Newton solver, for one synchronous area in per unit."""

from dataclasses import dataclass
from typing import Any

import numpy as np

# lightsim2grid ignores a change of a power or a weight below 1e-7, so both are given scaled up.
_BASE, _TOTAL_WEIGHT = 1e6, 1e12
# A weight must be positive, and a generator that joins or leaves the slack costs a new analysis of
# the Jacobian. With this one it stays, at a share far below rounding.
_IDLE_WEIGHT = 1e-6
_SAME_VOLTAGE = 1e-13


@dataclass(frozen=True)
class Equipment:
    """Shunts by bus, and branches as π sections behind an ideal transformer at their start."""

    shunt: np.ndarray
    start: np.ndarray
    end: np.ndarray
    impedance: np.ndarray
    charging: np.ndarray
    ratio: np.ndarray
    shift: np.ndarray


def grid_model(equipment: Equipment) -> Any:
    """Return an `LSGrid` without loads and generators, set to its fastest Newton solver."""
    # `lightsim2grid.network` has the same LSGrid, but imports all of pandapower with it.
    from lightsim2grid.lightsim2grid_cpp import AlgorithmType, LSGrid

    model, buses, branches = LSGrid(), len(equipment.shunt), len(equipment.start)
    model.set_sn_mva(_BASE)
    model.init_bus(buses, 1, np.ones(buses), 0, branches)
    model.init_trafo(
        equipment.impedance.real, equipment.impedance.imag, equipment.charging, equipment.ratio,
        np.degrees(equipment.shift), [True] * branches, equipment.start, equipment.end, False,
    )  # fmt: skip
    present = np.flatnonzero(equipment.shunt)
    drawn = np.conj(equipment.shunt[present]) * _BASE
    model.init_shunt(drawn.real.copy(), drawn.imag.copy(), present)
    if AlgorithmType.NR_KLU in model.available_default_algorithms():
        model.change_algorithm(AlgorithmType.NR_KLU)
    model.deactivate_result_computation()
    return model


class WarmModel:
    """Solves load flows in turn, and keeps the analysis of the Jacobian while its pattern lasts.

    The solvers that take bare arrays analyse it on every call. They also hold the voltage of every
    bus that shares the slack, which a plant at its reactive limit does not.
    """

    def __init__(self, equipment: Equipment) -> None:
        self._equipment = equipment
        self._model: Any = None

    def newton(
        self,
        power: np.ndarray,
        guess: np.ndarray,
        regulated: np.ndarray,
        shares: np.ndarray,
        stop: tuple[float, int],
    ) -> np.ndarray | None:
        """Return the voltages if they converge; `regulated` buses keep the guess's magnitude.

        The slack is distributed by `shares`. `stop` is the tolerance and the most iterations.
        """
        drawn, held = -_BASE * power, np.abs(guess) * regulated
        if self._fits(held, shares):
            self._change_loads(drawn)
            if (voltage := self._run(guess, shares, stop)) is not None:
                return voltage
            # The pivots of an earlier load flow may not suit this one.
        self._build(drawn, held, shares)
        return self._run(guess, shares, stop)

    def _fits(self, held: np.ndarray, shares: np.ndarray) -> bool:
        return (
            self._model is not None
            and np.abs(held - self._held).max() < _SAME_VOLTAGE
            and np.count_nonzero(shares[self._generators]) == np.count_nonzero(shares)
        )

    def _build(self, drawn: np.ndarray, held: np.ndarray, shares: np.ndarray) -> None:
        model, buses = grid_model(self._equipment), np.flatnonzero((held > 0) | (shares > 0))
        regulating, none = held[buses] > 0, np.zeros(len(buses))
        model.init_loads(drawn.real.copy(), drawn.imag.copy(), np.arange(len(drawn)))
        # Their reactive limits only apportion results, which are not asked for.
        model.init_generators_full(
            none,
            np.where(regulating, held[buses], 1.0),
            none,
            regulating.tolist(),
            none,
            none,
            buses,
        )
        self._model, self._drawn, self._held, self._generators = model, drawn, held, buses

    def _change_loads(self, drawn: np.ndarray) -> None:
        # The setters for whole arrays round to single precision.
        for change, new, old in (
            (self._model.change_p_load, drawn.real, self._drawn.real),
            (self._model.change_q_load, drawn.imag, self._drawn.imag),
        ):
            buses = np.flatnonzero(new != old)
            for bus, value in zip(buses.tolist(), new[buses].tolist(), strict=True):
                change(bus, value)
        self._drawn = drawn

    def _run(
        self, guess: np.ndarray, shares: np.ndarray, stop: tuple[float, int]
    ) -> np.ndarray | None:
        weights = shares[self._generators] * _TOTAL_WEIGHT + _IDLE_WEIGHT
        for generator, weight in enumerate(weights.tolist()):
            self._model.add_gen_slackbus(generator, weight)
        voltage = self._model.ac_pf(guess.copy(), stop[1], stop[0] * _BASE)
        if len(voltage):
            return voltage
        self._model = None
        return None
