"""What can act after an outage: phase shifters, HVDC links and fast units."""

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_zonal.grid.criterion import Security
from pypsa_zonal.grid.losable import find_named
from pypsa_zonal.grid.physics import Grid, incidence, whole_grid
from pypsa_zonal.grid.remedies import Remedies
from pypsa_zonal.inputs.branches import branches, free_links
from pypsa_zonal.market.components import active, by_component, capacity, hourly, names_of

TURN, TAPS = "Transformer-turn", "Transformer-taps"
"""The degrees by which a phase shifter has moved, and the whole taps."""
UNITS = ("Generator", "StorageUnit")
LEVELS = {
    "Transformer": {TURN: 1.0},
    "Link": {"Link-p": 1.0},
    "Generator": {"Generator-p": 1.0},
    "StorageUnit": {"StorageUnit-p_dispatch": 1.0, "StorageUnit-p_store": -1.0},
}
"""By component, the variables that add up to the level of a control."""


class Controls:
    """The controls of a criterion. A level is a shifter's degrees, or a link's or unit's ``p``.

    A link's change is lossless, and a committable unit may take any output up to its most.

    Attributes
    ----------
    index : MultiIndex
        ``(component, name)``.
    taps : dict of Series
        Those of the shifters that move in whole taps.
    reach : ndarray
        The most that each can move.
    surplus : ndarray
        Synchronous areas by controls: the MW that one unit more feeds in.
    """

    def __init__(self, n: Network, security: Security, remedies: Remedies) -> None:
        self.shifters = remedies.movable(n)
        self.taps = self.shifters.taps if remedies.taps else {}
        grid, links = whole_grid(n), free_links(n, with_ramps=True)
        units = pd.concat({c: active(n, c)[["bus", "sign"]] for c in UNITS})
        units = units[units["bus"].isin(grid.buses)].assign(reach=np.nan)
        for name, mw in dict(security.fast_units).items():  # type: ignore[arg-type]
            units.loc[find_named(units.index, [name], "The list of fast units"), "reach"] = mw
        units = units.dropna(subset="reach")
        steered = [("Link", name) for name in links]
        turned = [("Transformer", name) for name in self.shifters.names]
        self.index = pd.MultiIndex.from_tuples(
            [*turned, *steered, *units.index], names=["component", "name"]
        )
        self._turned = grid.branches.get_indexer(turned) if turned else np.empty(0, int)
        signs, first = units["sign"].to_numpy(float), len(turned) + len(steered)
        self.reach = np.r_[np.full(first, np.inf), units["reach"] / np.abs(signs)]
        self._fed = np.zeros((len(self.index), len(grid.buses)))
        ends = branches(n)[branches(n).index.isin(steered)].loc[steered]
        self._fed[len(turned) : first] = -incidence(grid.buses, ends).T.toarray()
        self._fed[first + np.arange(len(units)), grid.buses.get_indexer(units["bus"])] = signs
        surplus = (grid.island == np.unique(grid.island)[:, None]) @ self._fed.T
        self.surplus = surplus[surplus.any(axis=1)]

    def effects(self, grid: Grid) -> np.ndarray:
        """Return controls by branches: the flow of one unit more, before any outage."""
        effects = grid.flows(self._fed).copy()
        effects[: len(self._turned)] = np.radians(grid.shift_factors(self._turned))
        return effects

    def bounds(self, n: Network) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Return the lowest and the highest levels; a shifter's count from its angle in `n`."""
        angles = hourly(n, "Transformer", "phase_shift", self.shifters.names)
        low, high = ({"Transformer": self.shifters.table[end] - angles} for end in ("low", "high"))
        for component in ("Link", *UNITS):
            names = names_of(self.index, component)
            least, high[component] = (
                capacity(n, component, end, names) for end in ("p_min_pu", "p_max_pu")
            )
            may_stop = n.components[component].static.get("committable", pd.Series(dtype=bool))
            off = names.isin(may_stop.index[may_stop.astype(bool)])
            low[component] = least - least.clip(lower=0) * off
            high[component] -= high[component].clip(upper=0) * off
        return by_component(low), by_component(high)


def after_outage(effects: np.ndarray, outage: int, factors: np.ndarray) -> np.ndarray:
    """Return what some `effects` become when the element with these `factors` is lost."""
    is_branch = outage < effects.shape[1]
    return effects + np.outer(effects[:, outage], factors) if is_branch else effects
