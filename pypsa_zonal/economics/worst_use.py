"""The outage, and the use of options, that load each branch most."""

import numpy as np
import pandas as pd

from pypsa_zonal.grid.outage_factors import PAIR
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
        limit, lost = self.limits.to_numpy()[hour], self.factors.lost
        worst = np.zeros((2, len(limit)), PAIR)
        flow, rated = (
            np.full(worst.shape, -np.inf),
            np.flatnonzero(np.isfinite(limit) & (len(lost) > 0)),
        )
        for start in range(0, len(rated), _BRANCHES_AT_ONCE):
            rows = rated[start : start + _BRANCHES_AT_ONCE]
            factors = self.factors.rows(rows)[:, lost]
            forward = firm[rows, None] + factors * firm[lost]
            backward = -forward
            for option in options:
                added = option[rows, None] + factors * option[lost]
                forward += added.clip(min=0)
                backward -= added.clip(max=0)
            after = np.where(factors != 0, [forward, backward], -np.inf)
            at, flow[:, rows] = after.argmax(axis=2), after.max(axis=2)
            worst["outage"][:, rows] = lost[at]
            worst["factor"][:, rows] = factors[np.arange(len(rows)), at]
        side, branch = np.nonzero(flow > limit + slack)
        pairs = worst[side, branch]
        pairs["branch"], pairs["flow"] = branch, 1 - 2 * side
        table = self.table(pairs)
        return table.assign(flow=flow[side, branch], limit=limit[branch])
