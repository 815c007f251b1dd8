"""How more wind moves the value of water, prices and spill in a synthetic Nordic year.

    python examples/water_values.py [STEP]

It clears every STEP-th hour of the year with that weight. The default of 97 takes a minute; 1 is
the whole year. Load, wind and inflow are synthetic, so read directions and not levels.
"""

import sys

import pandas as pd

import pypsa_zonal as pz

step = int(sys.argv[1]) if len(sys.argv) > 1 else 97
n = pz.with_synthetic_profiles(pz.load("nordic"), reservoirs=True)
n.set_snapshots(n.snapshots[::step])
n.snapshot_weightings.loc[:, :] = float(step)
wind = n.generators.index[n.generators.carrier == "wind"]
today, size = n.generators.p_nom[wind].copy(), n.storage_units.p_nom

results, rows = {}, {}
for factor in (1, 4, 7):
    n.generators.loc[wind, "p_nom"] = factor * today
    r = results[label := f"wind × {factor}"] = pz.clear(n, pz.NTCZonal(), window="auto")
    rows[label] = {
        "water value, €/MWh": r.details["water_values"]["StorageUnit"].mean() @ size / size.sum(),
        "mean price, €/MWh": r.mean_price,
        "spill, TWh": r.total(r.operation["StorageUnit-spill"]).sum() / 1e6,
        "unused wind, TWh": r.total(r.ledger.unused_renewables) / 1e6,
    }

print(n.meta["profiles"])
print(pd.DataFrame(rows).round(1))
pz.plots.storage(results).savefig("water_values.png")
