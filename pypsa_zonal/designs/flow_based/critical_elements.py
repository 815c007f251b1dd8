"""The limits that may enter a flow-based domain: branches, branches after outages, and cuts."""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from pypsa import Network
from scipy import sparse

from pypsa_zonal.grid.outages import contingency_limits, contingency_weights, labels
from pypsa_zonal.inputs.branches import branches, ratings
from pypsa_zonal.inputs.cuts import all_cuts
from pypsa_zonal.market.components import is_link
from pypsa_zonal.market.cuts import Cut, cut_buses, cut_limits, flow_weights


@dataclass(frozen=True, eq=False)
class Elements:
    """One-sided limits on weighted sums of flows."""

    table: pd.DataFrame
    """By name, what each limit watches, and whether that is a ``tie`` between pools."""
    weights: sparse.csr_array
    """Elements by all branches."""
    ratings: pd.DataFrame
    """Of the branches, which come first: the ``rating`` of each ``component`` and ``name``."""
    cuts: list[Cut]
    """The cuts among them, without their flows."""

    def limits(self, n: Network) -> np.ndarray:
        """Return MW by snapshot and element."""
        return np.hstack([contingency_limits(n, self.ratings), cut_limits(n, self.cuts)])

    def only(self, kept: np.ndarray) -> "Elements":
        """Return some of the elements, which must include the cuts."""
        rated = self.ratings[kept[: len(self.ratings)]]
        return replace(self, table=self.table[kept], weights=self.weights[kept], ratings=rated)


def candidate_elements(
    n: Network, pools: pd.Series, buses: Collection[str], contingencies: pd.DataFrame | None
) -> Elements:
    """Return the limits that lie wholly among `buses`."""
    ends = branches(n)
    inside = ends.isin(list(buses)).all(axis=1) & np.isfinite(ratings(n)[1]).any()
    tie = ends["bus0"].map(pools) != ends["bus1"].map(pools)
    watched = _intact(ends.index[inside & ~is_link(ends.index)])
    if contingencies is not None:
        own = pd.MultiIndex.from_frame(contingencies[["component", "name"]])
        watched = pd.concat([watched, contingencies[own.isin(ends.index[inside])]])
    own = pd.MultiIndex.from_frame(watched[["component", "name"]])
    # An intact branch is written as its own outage with a factor of zero.
    weights = contingency_weights(watched, ends.index)
    rated = watched[["component", "name", "rating"]]
    watched.loc[watched["factor"] == 0, ["outage_component", "outage"]] = ""

    cuts = [cut for cut in all_cuts(n) if not cut.relaxed and cut_buses(n, cut) <= set(buses)]
    on_flows = flow_weights(cuts, ends.index)
    names = [cut.name for cut in cuts]
    of_cuts = pd.DataFrame(
        {"component": "Cut", "name": names, "outage_component": "", "outage": "", "direction": 1},
        names,
    ).assign(tie=(on_flows[:, tie.to_numpy()] != 0).any(axis=1))
    watched = watched.drop(columns=["factor", "rating", "curative"], errors="ignore").assign(
        tie=tie[own].to_numpy()
    )
    return Elements(
        pd.concat([watched, of_cuts] if cuts else [watched]).rename_axis("element"),
        sparse.vstack([weights, sparse.csr_array(on_flows)], format="csr"),
        rated,
        [replace(cut, flows={}) for cut in cuts],
    )


def _intact(index: pd.MultiIndex) -> pd.DataFrame:
    both = index.repeat(2)
    components, names = both.get_level_values(0), both.get_level_values(1)
    return pd.DataFrame(
        {
            "component": components,
            "name": names,
            "outage_component": components,
            "outage": names,
            "direction": np.resize([1, -1], len(both)),
            "factor": 0.0,
            "rating": 1.0,
        },
        [
            f"{label}, {direction}"
            for label in labels(index)
            for direction in ("forward", "backward")
        ],
    )
