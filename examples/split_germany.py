"""The best two- and three-way split of Germany into contiguous bidding zones.

    python examples/split_germany.py scigrid-de.nc --out zones

The network is PyPSA's SciGRID-DE example. Without one, the script makes a quick search on the
bundled "cee" grid instead. There it splits Poland, which is where that grid is congested.
"""

import argparse
from pathlib import Path

import pypsa_zonal as pz

parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
parser.add_argument("network", nargs="?", help="the SciGRID-DE network file")
parser.add_argument("--hours", type=int, nargs="+", default=[6, 18], help="snapshots, by position")
parser.add_argument("--zones", type=int, nargs="+", default=[2, 3], help="how many to make")
parser.add_argument("--seconds", type=float, help="for each local search; 120 on SciGRID-DE")
parser.add_argument("--out", type=Path, help="a folder for the zones as GeoJSON")
arguments = parser.parse_args()

if arguments.network:
    n = pz.load(arguments.network)
    pz.set_zones(n, dict.fromkeys(n.buses.index, "DE"))
    # If load took any price, rationing would reach the nodal optimum in any zones.
    pz.make_elastic(n, elasticity=-0.25, reference_price=40.0)
    zone, snapshots, seconds = "DE", n.snapshots[arguments.hours], 120.0
else:
    n = pz.load("cee")
    zone, snapshots, seconds = "PL", None, 0.0

for k in arguments.zones:
    best = pz.find_zones(
        n,
        k,
        snapshots,
        split=zone,
        contiguous=True,
        # So few zones leave limits inside them, which no price alone can hold.
        rule="rationing",
        storage="nodal",
        time_limit=seconds if arguments.seconds is None else arguments.seconds,
    )
    shapes = best.shapes().set_index("zone").filter(like=zone, axis=0)
    centres = shapes.representative_point()
    summary = shapes[["price"]].assign(longitude=centres.x, latitude=centres.y)
    print(f"\n{zone} in {k} zones\n{best}\n\n{summary.round(2)}")
    print(f"\nGains against one zone\n{best.gains_by_zone().loc['best'].round()}")
    if arguments.out:
        best.to_geojson(arguments.out / f"{zone}-in-{k}.geojson")
