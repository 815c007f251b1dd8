"""The outage, and the use of options, that load each branch most."""

import numpy as np
import pandas as pd

from pypsa_zonal.grid.outages import Outages

_BRANCHES_AT_ONCE = 128


class OutagesUnderOptions(Outages):
    """Outages for flows of which some parts may or may not be there."""

    def worst_use(
        self, hour: int, firm: np.ndarray, options: np.ndarray, slack: float
    ) -> pd.DataFrame:
        """Return the worst contingency of each branch and direction that is overloaded.

        `firm` is MW by branch, and `options` by option and branch. An option counts only where it
        adds to the flow after the outage. The table also has that ``flow`` and its ``limit``.
        """
        limit, affected = self.limits.to_numpy()[hour], self._affected()
        outage, flow = np.zeros((2, len(limit)), int), np.full((2, len(limit)), -np.inf)
        rated = np.flatnonzero(np.isfinite(limit) & affected.any(axis=1))
        for start in range(0, len(rated), _BRANCHES_AT_ONCE):
            rows = rated[start : start + _BRANCHES_AT_ONCE]
            factors = self.factors[rows]
            forward = firm[rows, None] + factors * firm[self.lost]
            backward = -forward
            for option in options:
                added = option[rows, None] + factors * option[self.lost]
                forward += added.clip(min=0)
                backward -= added.clip(max=0)
            after = np.where(affected[rows], [forward, backward], -np.inf)
            outage[:, rows], flow[:, rows] = after.argmax(axis=2), after.max(axis=2)
        side, branch = np.nonzero(flow > limit + slack)
        table = self._table(branch, outage[side, branch], 1 - 2 * side)
        return table.assign(flow=flow[side, branch], limit=limit[branch])
