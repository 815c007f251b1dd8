"""What splitting Germany's bidding zone would gain: one, two and five zones, and nodal prices.

    python examples/backtest_redispatch.py WORKBOOK FBMC PRICEFM --out core.nc
    python examples/split_germany.py core.nc --out split

Any network from `pypsa-zonal build cee --grid` will do. The zones are searched for on a few typical
hours. Each configuration is then cleared by flow-based coupling and redispatched to N-1 in every
hour, or with `--hours 96` in as many typical ones. Without a network, the script runs on the one
hour of the small bundled grid, and splits Poland.
"""

import argparse
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import pandas as pd
from backtest_redispatch import HOURS_A_YEAR, at_full_ratings
from pypsa import Network

import pypsa_zonal as pz

REVIEW = "251 to 339"  # M EUR a year: ENTSO-E's bidding zone review of April 2025
ONE, NODAL = "1 zone", "nodal"
# A limit after an outage is broken where keeping it would cost more than this per MWh.
SECURITY = pz.Security(penalty=1000)
# By scope of redispatch. At any price, countertrade would shed load to keep a net position.
SHED_COST = {"system": 4000.0, "countertrade": None}


@contextmanager
def step(name: str) -> Iterator[None]:
    """Say how long a step took."""
    start = time.perf_counter()
    yield
    print(f"{name}: {time.perf_counter() - start:.0f} s", flush=True)


def split(hours: Network, zone: str, k: int, seconds: float) -> pz.ZoneSearch:
    """Cut a zone into `k` connected parts, none under a third of their mean size."""
    return pz.find_zones(
        hours,
        k,
        split=zone,
        contiguous=True,
        min_buses=max(1, int((hours.buses["zone"] == zone).sum()) // (3 * k)),
        # So few zones leave limits inside them, which no price alone can hold.
        rule="rationing",
        time_limit=seconds,
    )


def from_the_north(zones: pd.Series, n: Network, zone: str) -> pd.Series:
    """Name the parts as in ``DE 1/5``, so that no two splits share a name."""
    order = n.buses["y"].groupby(zones[n.buses["zone"] == zone]).mean().sort_values().index[::-1]
    return zones.replace({part: f"{zone} {at}/{len(order)}" for at, part in enumerate(order, 1)})


def redispatched(market: pz.Result, countries: pd.Series, scope: str) -> pz.Redispatch:
    """Redispatch by country. Keeping each part's net position would count against any split."""
    n = market.inputs.copy()
    pz.set_zones(n, countries)
    return pz.redispatch(replace(market, inputs=n), scope, SHED_COST[scope])


def compared(n: Network, zonings: dict[str, pd.Series], scope: str) -> pz.Comparison:
    """Clear and redispatch each configuration under N-1."""
    comparison = pz.Comparison([*zonings, NODAL])
    with step("Nodal prices"):
        nodal = pz.clear(n, pz.Nodal(SECURITY))
    # Trade gets at least 70 % of each critical element. Phase shifters stand as in the base case,
    # which is a perfect forecast and so needs no margin.
    coupling = pz.FlowBased(security=SECURITY, reliability_margin=0, min_ram=0.7, base_case=nodal)
    for label, zones in zonings.items():
        pz.set_zones(n, zones)
        with step(f"{label}, market"):
            # A year's tables of the domain would take a gigabyte for each configuration.
            market = comparison.results[label] = replace(pz.clear(n, coupling), details={})
        with step(f"{label}, redispatch"):
            comparison.redispatches[label] = redispatched(market, zonings[ONE], scope)
    comparison.results[NODAL] = nodal
    return comparison


def bottom_line(comparison: pz.Comparison, zone: str) -> pd.DataFrame:
    """Return yearly figures: money as a gain over one zone, and energy as it is."""
    rows = {}
    for label, final in comparison.finals.items():
        market, moved = comparison.results[label], comparison.redispatches.get(label)
        in_market, in_all = (own.total(own.ledger.welfare) for own in (market, final))
        down = 0.0 if moved is None else moved.totals["down"].filter(regex=f"^{zone}( |$)").sum()
        # Several outages may overload one branch, of which the worst counts.
        broken = final.breaches.groupby(["snapshot", "component", "name"])["overload"].max()
        rows[label] = {
            "Gain in the market, M": in_market,
            "Gain in redispatch, M": in_all - in_market,
            "Gain in all, M": in_all,
            f"Redispatch down in {zone}, TWh": down,
            "Unused wind and solar, TWh": final.total(final.ledger.unused_renewables),
            "Lost load, TWh": final.total(final.ledger.lost_load),
            "Overload left after outages, TWh": broken.mul(final.weights, level="snapshot").sum(),
        }
    table = pd.DataFrame(rows) * HOURS_A_YEAR / comparison.results[ONE].weights.sum() / 1e6
    table.iloc[:3] = table.iloc[:3].sub(table[ONE].iloc[:3], axis=0)
    return table


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("network", nargs="?", help="a detailed grid with its hours")
    parser.add_argument("--zones", type=int, nargs="+", default=[2, 5], help="how many to make")
    parser.add_argument("--hours", type=int, help="typical ones for the markets, in place of all")
    parser.add_argument("--search-hours", type=int, default=8, help="for the search")
    parser.add_argument("--seconds", type=float, default=0, help="for each local search")
    parser.add_argument("--scope", choices=SHED_COST, default="system", help="of the redispatch")
    parser.add_argument("--out", type=Path, default=Path("split"), help="a folder")
    options = parser.parse_args()
    warnings.simplefilter("ignore", pz.BreachWarning)  # the table has them

    year, zone = pz.load(options.network or "cee"), "DE" if options.network else "PL"
    pz.make_inelastic(year)  # the bundled grid has demand bids
    with step("Typical hours"):
        # Storage gets its water values here, and then every hour stands alone.
        year = pz.typical_hours(year, len(year.snapshots))
        few = pz.typical_hours(year, options.search_hours)
        year = pz.typical_hours(year, options.hours) if options.hours else year
    # If load took any price, rationing would reach the nodal optimum in any zones.
    pz.make_elastic(few, -0.1, {zone: pz.clear(few, pz.Unconstrained()).mean_price})
    zonings = {ONE: year.buses["zone"].copy()}
    for k in options.zones:
        with step(f"Search for {k} zones"):
            found = split(few, zone, k, options.seconds)
        zonings[f"{k} zones"] = from_the_north(found.zones, few, zone)

    year = at_full_ratings(year)
    comparison = compared(year, zonings, options.scope)
    table = bottom_line(comparison, zone)
    with step("Report"):
        report = pz.write_report(comparison, options.out / "report.html")
    table.to_csv(options.out / "bottom-line.csv")
    pd.DataFrame(zonings).rename_axis("bus").to_csv(options.out / "zones.csv")
    print(f"\nA year, from {len(year.snapshots):,} hour(s)")
    print(table.to_string(float_format="{:z,.2f}".format))
    print(f"\nThe bidding zone review: splitting Germany gains {REVIEW} M EUR a year.")
    print(f"The report is in {report}.")


if __name__ == "__main__":
    main()
