"""The builder that lets a lossy tie run only one way at a time."""

import numpy as np
import pandas as pd
import xarray as xr
from pypsa import Network

from pypsa_zonal.constraints.terms import entries, weighted_sum
from pypsa_zonal.grid.border_flows import ENDS
from pypsa_zonal.inputs.border_terms import loss_shares
from pypsa_zonal.inputs.borders import crossing, interface_limits
from pypsa_zonal.inputs.branches import branches, free_links, ratings, whole_market
from pypsa_zonal.market.ntc import stated_interfaces


def define_directions(n: Network, snapshots: pd.Index, chosen: pd.DataFrame) -> None:
    """Hold ``loss1 ≤ most·forward`` and ``loss0 ≤ most·(1 − forward)`` with a binary ``forward``.

    `chosen` tells where, by snapshot and lossy tie. Call it after the design's builders.
    """
    chosen, bundled = chosen.loc[snapshots], bundles(n)
    most = [flow * loss_shares(n) for flow in _most_flows(n)]
    for component in chosen.columns[chosen.any()].unique(0):
        loss0, loss1 = (n.model.variables[f"{component}-loss{end}"] for end in ENDS)
        own, names, name = bundled.loc[component], loss0.indexes["name"], f"{component}-forward"
        mask, most0, most1 = (
            xr.DataArray(frame[component].to_numpy(), loss0.coords, loss0.dims)
            for frame in (chosen, *most)
        )
        leading, flipped = (
            xr.DataArray(flags.to_numpy(bool), [names])
            for flags in (own["first"] == names, own["flipped"])
        )
        n.model.add_variables(coords=loss0.coords, name=name, binary=True, mask=mask & leading)
        signs = entries(names, own["first"], np.where(flipped, -1.0, 1.0))
        forward = weighted_sum(n, names, {name: signs}) + 1.0 * flipped
        n.model.add_constraints(most0 * forward + loss0 <= most0, name=f"{name}-off", mask=mask)
        n.model.add_constraints(most1 * forward - loss1 >= 0, name=f"{name}-on", mask=mask)


def bundles(n: Network) -> pd.DataFrame:
    """Return by lossy tie the ``first`` one that it runs with, and whether it is ``flipped``.

    Free links between the same two buses run the same way, as they often stand for one cable.
    """
    ends, free = branches(n).loc[loss_shares(n).index], free_links(n, with_ramps=True)
    seen: dict[object, tuple[str, str]] = {}
    rows = []
    for (component, name), bus0, bus1 in ends.itertuples():
        key = frozenset((bus0, bus1)) if component == "Link" and name in free else (component, name)
        first, start = seen.setdefault(key, (name, bus0))
        rows.append((first, bus0 != start))
    return pd.DataFrame(rows, ends.index, ["first", "flipped"])


def _most_flows(n: Network) -> list[pd.DataFrame]:
    """Return the most that each lossy tie carries in this model, backward and forward.

    The tighter these are, the sooner the directions are proved.
    """
    index, (lower, upper) = loss_shares(n).index, ratings(n)
    rated = np.array([name not in _rows(n, f"{c}-dropped") for c, name in index])
    most = [np.where(rated, side[index].clip(lower=0), np.inf) for side in (-lower, upper)]
    for interface in stated_interfaces(n):
        signs = crossing(n, interface)
        as_ntc = interface.name in _rows(n, "NTC-limit")
        as_cut = f"NTC {interface.name}" in _rows(n, "Cut-limit")
        # Under a limit on the net flow, one of several ties may carry more than that.
        gross = as_ntc and n.model.constraints["NTC-limit"].coeffs.min() >= 0
        if gross or ((as_ntc or as_cut) and np.count_nonzero(signs) == 1):
            limit = interface_limits(n, [interface]).to_numpy()
            for side, sign in zip(most, (-1, 1), strict=True):
                np.minimum(side, limit, out=side, where=(signs[index] == sign).to_numpy())
    whole = whole_market(n)
    return [pd.DataFrame(np.where(np.isinf(s), whole, s), n.snapshots, index) for s in most]


def _rows(n: Network, constraint: str) -> pd.Index:
    if constraint not in n.model.constraints:
        return pd.Index([])
    labels = n.model.constraints[constraint].labels
    return labels.get_index(labels.dims[-1])
