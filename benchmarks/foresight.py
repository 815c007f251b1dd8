"""Print how much dearer window="auto" is than perfect foresight, on small hydro years.

python benchmarks/foresight.py
"""

import sys
from pathlib import Path

import pypsa_zonal as pz

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.networks import hydro_year

YEARS = {
    "Cyclic reservoirs and a battery": (),
    "With a CO2 limit and a hydrogen store": ("co2", "tank"),
    "With an energy budget, and no cycle": ("budget", "open"),
}

print("| Year | Dearer by |\n|---|---|")
for seed, (label, features) in enumerate(YEARS.items()):
    n = hydro_year(seed, features=features)
    planned, best = (pz.clear(n, pz.Nodal(), window=window) for window in ("auto", None))
    assert planned.rolled
    behind = best.total(best.ledger.welfare - planned.ledger.welfare)
    print(f"| {label} | {behind / best.total(best.cost):.3%} |", flush=True)
