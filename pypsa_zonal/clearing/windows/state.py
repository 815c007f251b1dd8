"""The state that one window hands to the next."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_zonal.clearing.windows.stocks import Stocks
from pypsa_zonal.grid.border_flows import BORDER_FLOW
from pypsa_zonal.grid.operation import Operation
from pypsa_zonal.inputs.border_terms import start_from
from pypsa_zonal.inputs.global_limits import held_limits
from pypsa_zonal.inputs.preparation import part_of
from pypsa_zonal.inputs.time_links import LEVELS, has_memory
from pypsa_zonal.market.components import UNITS, active, hourly


@dataclass(frozen=True, eq=False)
class State:
    """What the past has left.

    Attributes
    ----------
    levels, used : ndarray
        As `Stocks` has them.
    initial : ndarray
        Which levels are initial values, from which PyPSA takes no standing loss.
    history : dict
        The last output and the time since a start or stop, by ``(component, attribute)``.
    flows : Series, optional
        The last flow over each border that has a ramp limit.
    """

    levels: np.ndarray
    used: np.ndarray
    initial: np.ndarray | bool = False
    history: dict[tuple[str, str], pd.Series] = field(default_factory=dict)
    flows: pd.Series | None = None

    def window(self, inputs: Network, hours: pd.Index) -> Network:
        """Return some hours as a network that starts here, and has no cycle and no budget."""
        n, first = part_of(inputs, hours), 0
        if len(limits := held_limits(n).index):
            n.remove("GlobalConstraint", limits)
        n.c.generators.static[["e_sum_min", "e_sum_max"]] = -np.inf, np.inf
        exempt = np.broadcast_to(self.initial, self.levels.shape)
        for component, (_, initial, cyclic) in LEVELS.items():
            if len(names := active(n, component).index):
                own, static = (
                    slice(first, first := first + len(names)),
                    n.components[component].static,
                )
                loss = hourly(n, component, "standing_loss").iloc[0] * ~exempt[own]
                kept = (1 - loss) ** n.snapshot_weightings["stores"].iloc[0]
                static.loc[names, initial], static[cyclic] = self.levels[own] * kept, False
        for (component, attribute), values in self.history.items():
            n.components[component].static.loc[values.index, attribute] = values
        if self.flows is not None:
            start_from(n, self.flows)
        return n

    def after(self, n: Network, stocks: Stocks, past: Operation) -> "State":
        """Return the state when the first hours of the window `n` have gone as in `past`."""
        history = {}
        for component in UNITS:
            if len(units := active(n, component)[has_memory(n, component)]):
                history[component, "p_init"] = past[f"{component}-p"][units.index].iloc[-1]
                for attribute, hours in _streaks(units, past.get(f"{component}-status")).items():
                    history[component, attribute] = hours
        flows = past[BORDER_FLOW].iloc[-1] if BORDER_FLOW in past else None
        used = self.used + stocks.used(n, past)[-1]
        return State(stocks.levels(past)[-1], used, False, history, flows)


def _streaks(units: pd.DataFrame, status: pd.DataFrame | None) -> dict[str, pd.Series]:
    # PyPSA ramps a unit without commitment from its last output only if it has been up.
    up, down = pd.Series(1, units.index), units["down_time_before"].copy()
    if status is not None and len(units := units[units["committable"]]):
        on = status[units.index] > 0.5
        for streak, attribute, state in (
            (up, "up_time_before", on),
            (down, "down_time_before", ~on),
        ):
            streak[units.index] = state[::-1].cummin().sum() + units[attribute] * state.all()
        # A unit that began with no history at all still has none until it switches.
        unknown = (units["up_time_before"] == 0) & (units["down_time_before"] == 0) & ~on.any()
        down[unknown.index[unknown]] = 0
    return {"up_time_before": up, "down_time_before": down}
