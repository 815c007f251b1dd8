"""The builder that lets a lossy tie run only one way at a time."""

import numpy as np
import pandas as pd
import xarray as xr
from pypsa import Network

from pypsa_zonal.inputs.border_terms import loss_shares
from pypsa_zonal.inputs.borders import crossing, interface_limits
from pypsa_zonal.inputs.branches import ratings
from pypsa_zonal.market.components import UNITS, active, inelastic_load
from pypsa_zonal.market.ntc import stated_interfaces


def define_directions(n: Network, snapshots: pd.Index, chosen: pd.DataFrame) -> None:
    """Hold ``loss1 ≤ most·forward`` and ``loss0 ≤ most·(1 − forward)`` with a binary ``forward``.

    `chosen` tells by snapshot and lossy tie where. Call it after the design's builders.
    """
    chosen = chosen.loc[snapshots]
    most = [(flow * loss_shares(n))[chosen.columns] for flow in _most_flows(n)]
    for component in chosen.columns[chosen.any()].unique(0):
        loss0, loss1 = (n.model.variables[f"{component}-loss{end}"] for end in "01")
        mask, most0, most1 = (
            xr.DataArray(frame[component].to_numpy(), loss0.coords, loss0.dims)
            for frame in (chosen, *most)
        )
        name = f"{component}-forward"
        forward = n.model.add_variables(coords=loss0.coords, name=name, binary=True, mask=mask)
        n.model.add_constraints(loss0 + most0 * forward <= most0, name=f"{name}-off", mask=mask)
        n.model.add_constraints(loss1 - most1 * forward <= 0, name=f"{name}-on", mask=mask)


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
    whole = _whole_market(n)
    return [pd.DataFrame(np.where(np.isinf(s), whole, s), n.snapshots, index) for s in most]


def _whole_market(n: Network) -> float:
    """Return all load and all finite capacity, which stands in where nothing limits a tie."""
    sizes = np.concatenate([active(n, c)["p_nom"] for c in (*UNITS, "StorageUnit")])
    return float(sizes[np.isfinite(sizes)].sum() + inelastic_load(n).abs().sum(axis=1).max())


def _rows(n: Network, constraint: str) -> pd.Index:
    if constraint not in n.model.constraints:
        return pd.Index([])
    labels = n.model.constraints[constraint].labels
    return labels.get_index(labels.dims[-1])
