"""Limits on angle differences, which only newer PyPSA enforces, restated as cuts."""

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_zonal.market.components import PASSIVE, active, capacity, hourly
from pypsa_zonal.market.cuts import Cut, stated_cuts


def all_cuts(n: Network) -> list[Cut]:
    """Return the stated cuts, and one for each side of a ``v_ang_max`` that can bind."""
    cuts = stated_cuts(n)
    for component in PASSIVE:
        assets = active(n, component)
        alternating = assets["bus0"].map(n.c.buses.static["carrier"]) != "DC"
        assets = assets[np.isfinite(assets["v_ang_max"]) & (assets["x_pu_eff"] != 0) & alternating]
        if assets.empty:
            continue
        rating = capacity(n, component, "s_max_pu", assets.index)
        reach = np.radians(assets["v_ang_max"]) / assets["x_pu_eff"].abs()
        offset = pd.DataFrame(0.0, n.snapshots, assets.index)
        if component == "Transformer":
            shift = hourly(n, component, "phase_shift", assets.index)
            offset = np.radians(shift) / assets["x_pu_eff"]
        for direction, sign in {"forward": 1.0, "backward": -1.0}.items():
            limits = reach - sign * offset
            for name in assets.index[(limits < rating).any()]:
                limit = dict(zip(map(str, n.snapshots), limits[name].tolist(), strict=True))
                label = f"angle of {component} {name}, {direction}"
                cuts.append(Cut(label, limit, {component: {name: sign}}))
    return cuts
