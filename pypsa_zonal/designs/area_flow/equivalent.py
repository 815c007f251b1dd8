"""The equivalent grid of the area paper: a node for each area, a reactance for each corridor."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from pypsa import Network
from scipy.optimize import least_squares

from pypsa_zonal.errors import InputError, listing, require_known
from pypsa_zonal.grid.areas import corridor_members, corridors
from pypsa_zonal.grid.physics import incidence, whole_grid
from pypsa_zonal.grid.pooling import Pooling
from pypsa_zonal.grid.shift_keys import ShiftKeys, shift_keys

TRANSFER = 1000.0  # MW
# How strongly the ties' own reactances settle what the load flows leave open, such as the scale.
_ANCHOR = 1e-5
_FARTHEST = np.log(1e4)


class Equivalent:
    """The corridors between the pools of `pool_areas`."""

    def __init__(self, n: Network, pooling: Pooling) -> None:
        self.n, self.pools, self.grid = n, pooling.pools, whole_grid(n)
        self.corridors, self.members = corridors(pooling), corridor_members(pooling)
        self.areas = pd.Index(sorted(set(self.pools)), name="area")
        ends = self.corridors[["pool0", "pool1"]].set_axis(["bus0", "bus1"], axis=1)
        self.incidence = incidence(self.areas, ends).toarray()

    def transfers(self, keys: ShiftKeys) -> np.ndarray:
        """Return the detailed grid's corridor flows for a transfer between each two neighbours."""
        in_area = self.areas.to_numpy()[:, None] == self.pools.to_numpy()
        shares = shift_keys(self.n, self.pools, keys).mean(axis=0)
        flows = self.grid.flows(TRANSFER * self.incidence.T @ (in_area * shares))
        return self.add_up(pd.DataFrame(flows, columns=self.grid.branches))

    def add_up(self, flows: pd.DataFrame) -> np.ndarray:
        """Return the flows over the corridors, from flows by ``(component, name)``."""
        ties = self.members.index
        if missing := [name for component, name in ties if (component, name) not in flows.columns]:
            raise InputError(
                f"The load flows lack the tie {listing(missing)}. Give every tie a column."
            )
        values = flows.loc[:, ties].to_numpy(float)
        if not (np.isfinite(values).all() and (len(values) or ties.empty)):
            raise InputError("The load flows are empty or have gaps. Give every tie a number.")
        return values @ self.members.to_numpy()

    def ptdf(self, reactances: np.ndarray) -> np.ndarray:
        """Return corridors by areas, for net exports that add up to zero: equations 5 and 6."""
        admittance = self.incidence.T / reactances[:, None]
        return admittance @ np.linalg.pinv(self.incidence @ admittance, 1e-13, hermitian=True)

    def errors(self, reactances: np.ndarray, flows: np.ndarray) -> np.ndarray:
        """Return the equivalent's corridor flows less `flows`, at the same net exports."""
        return flows @ (self.ptdf(reactances) @ self.incidence).T - flows

    def fit(self, flows: np.ndarray) -> np.ndarray:
        """Return the reactances with the least squared `errors`: equation 8 for many cases.

        Flows fix only the ratios within a mesh. There the geometric mean stays that of the ties in
        parallel, and a radial corridor keeps the reactance of its ties.
        """
        start = self._parallel_ties()
        size = np.linalg.norm(flows)
        if np.linalg.norm(self.errors(start, flows)) <= 1e-10 * size:
            return start
        # The sum of squares is the same on this triangle, however many cases there are.
        cases, identity = np.asarray(np.linalg.qr(flows / size, mode="r")), np.eye(len(start))

        def residuals(change: np.ndarray) -> np.ndarray:
            return np.r_[self.errors(start * np.exp(change), cases).ravel(), _ANCHOR * change]

        def jacobian(change: np.ndarray) -> np.ndarray:
            transfer = self.ptdf(start * np.exp(change)) @ self.incidence
            slopes = (transfer - identity) * (cases @ transfer.T)[:, None, :]
            return np.vstack([slopes.reshape(-1, len(start)), _ANCHOR * identity])

        bounds, tolerances = (-_FARTHEST, _FARTHEST), dict.fromkeys(["ftol", "xtol", "gtol"], 1e-14)
        best = least_squares(residuals, 0 * start, jacobian, bounds, max_nfev=200, **tolerances)
        return start * np.exp(best.x)

    def given(self, reactances: pd.Series) -> np.ndarray:
        """Return a user's reactances in the order of the corridors."""
        names = self.corridors.index
        require_known(reactances.index, names, "corridor", "The table of reactances")
        values = pd.to_numeric(reactances, errors="coerce").reindex(names).to_numpy(float)
        if (faulty := ~(np.isfinite(values) & (values > 0))).any():
            raise InputError(
                f"The corridor {listing(names[faulty])} has no positive reactance. Give each one."
            )
        return values

    def _parallel_ties(self) -> np.ndarray:
        own = np.abs(self.grid.impedance)
        own = own.clip(min=own[own > 0].min(initial=1.0))
        admittances = 1 / own[self.grid.branches.get_indexer(self.members.index)]
        return 1 / (admittances @ self.members.abs().to_numpy())


def by_corridor(reactances: Mapping | pd.Series) -> pd.Series:
    """Return values under the corridors' names, whether given so or by pairs of areas."""
    if not isinstance(reactances, Mapping | pd.Series):
        raise InputError("Give reactances by corridor, such as {('NO1', 'SE3'): 0.5}.")
    pairs = {
        " – ".join(sorted(map(str, key))) if isinstance(key, tuple) else str(key): value
        for key, value in reactances.items()
    }
    if len(pairs) < len(reactances):
        raise InputError("A corridor has two reactances. Give one, in either direction.")
    return pd.Series(pairs)
