"""Tables 3 to 11 of "A Nodal Pricing Model for the Nordic Electricity Market".

The four hours of 2010 studied by Bjørndal, Bjørndal and Gribkovskaia, under simplified zonal (NTC),
optimal zonal and nodal prices.

    python examples/nordic_paper.py                           # the bundled grid
    python examples/nordic_paper.py --detailed [--source DIR] # the grid built from public data
"""

import argparse
from collections.abc import Collection

import pandas as pd
from pypsa import Network

import pypsa_zonal as pz

BERGEN = ["Bergen 1", "Bergen 2"]
# MW. Norway's load is the paper's Table 1; the others are typical of the season.
LOAD = pd.DataFrame(
    [
        [20950, 25000, 13700, 5700],
        [14220, 16500, 10000, 4900],
        [8480, 9000, 6800, 2500],
        [23990, 23500, 13000, 5700],
    ],
    pd.to_datetime(
        ["2010-12-15 18:00", "2010-10-07 10:00", "2010-08-01 05:00", "2010-01-06 09:00"]
    ),
    ["NO", "SE", "FI", "DK"],
)
CASES = dict(enumerate(LOAD.index, start=1))
DESIGNS = {
    "unconstrained": pz.Unconstrained(),
    "simplified": pz.NTCZonal(),
    "optimal": pz.OptimalZonal(rule="rationing", time_limit=60),  # the paper's equations 8 to 10
    "nodal": pz.Nodal(),
}


def detailed_grid(source: str | None) -> Network:
    """Build the four hours with the plants, links and fuel prices of 2010."""
    n = pz.build("nordic", year=2010, source=source, load=LOAD)
    n.remove("StorageUnit", n.storage_units.index)  # one hour has nothing to shift energy to
    return n


def bergen(n: Network) -> pd.DataFrame:
    """Return, by case, the top nodal price and the load shed, with and without Bergen's cuts."""
    relaxed = n.copy()
    pz.relax_cuts(relaxed, BERGEN)
    held, free = pz.clear(n, pz.Nodal()), pz.clear(relaxed, pz.Nodal())
    figures = {
        ("cuts held", "top price"): held.prices.max(axis=1),
        ("cuts held", "shed MW"): held.unserved.sum(axis=1),
        ("cuts relaxed", "top price"): free.prices.max(axis=1),
        ("cuts relaxed", "shed MW"): free.unserved.sum(axis=1),
    } | {("cuts relaxed", f"{cut} MW"): free.cut_flows[cut] for cut in BERGEN}
    return pd.DataFrame(figures).loc[LOAD.index].set_axis(pd.Index(CASES, name="case"))


def clear_case(n: Network, case: int, relax: bool) -> dict[str, pz.Result]:
    """Clear one hour under each design. Uniform prices that fit the grid need not exist."""
    n, results = n.copy(), {}
    pz.relax_cuts(n, BERGEN, relaxed=relax)
    for name, design in DESIGNS.items():
        try:
            results[name] = pz.clear(n, design, CASES[case])
        except (pz.InfeasibleError, pz.SolverError) as error:
            print(f"Case {case} has no {name} prices. {error}")
    return results


def prices(results: dict[str, pz.Result]) -> pd.DataFrame:
    """Return each zone's zonal prices, and the mean and range of its nodal prices."""
    table = pd.DataFrame({name: r.mean_prices for name, r in results.items()})
    nodal = pz.economics.price_statistics(results["nodal"])
    return table.drop(columns="unconstrained").join(nodal[["min", "max"]])


def overloads(r: pz.Result) -> pd.Series:
    """Count the overloaded branches between and within zones, and the overloaded cuts."""
    broken = r.violations
    branches = broken[broken["component"] != "Cut"]
    ends = r.inputs.branches().loc[list(zip(branches["component"], branches["name"], strict=True))]
    between = (ends["bus0"].map(r.zones) != ends["bus1"].map(r.zones)).sum()
    counts = [between, len(branches) - between, len(broken) - len(branches)]
    return pd.Series(counts, ["ties over", "lines over", "cuts over"])


def surplus(r: pz.Result) -> pd.Series:
    """Return the surpluses in thousands of euros."""
    return r.welfare.iloc[0].drop("storage") / 1000


def surplus_differences(results: dict[str, pz.Result]) -> pd.DataFrame:
    """Return the unconstrained surpluses, each design's difference from them, and the overloads."""
    table = pd.DataFrame({name: surplus(r) for name, r in results.items()})
    others = table.columns.drop("unconstrained")
    table[others] = table[others].sub(table["unconstrained"], axis=0)
    return pd.concat([table, pd.DataFrame({name: overloads(r) for name, r in results.items()})])


def overview(r: pz.Result, simplified: pz.Result) -> pd.Series:
    """Return a row of Table 11: mean prices, overloads, and surplus beyond `simplified`."""
    zones = pz.economics.price_statistics(r)
    means = {
        name: (zones[f"{side}_weighted"] * zones[side]).sum() / zones[side].sum()
        for name, side in {"load price": "demand", "generation price": "generation"}.items()
    }
    return pd.concat([pd.Series(means), overloads(r), surplus(r) - surplus(simplified)])


def tables(n: Network, cases: Collection[int] = CASES) -> dict[str, pd.DataFrame]:
    """Return the paper's tables by title. As there, Bergen's cuts go where they force shedding."""
    cuts = bergen(n)
    forced = cuts["cuts held", "shed MW"] > cuts["cuts relaxed", "shed MW"] + 1e-3
    found, rows = {"Bergen under nodal prices": cuts}, {}
    for case in cases:
        results = clear_case(n, case, relax=bool(forced[case]))
        title = f"case {case}" + (", Bergen's cuts relaxed" if forced[case] else "")
        found[f"Table {2 * case + 1}: prices in {title}, EUR/MWh"] = prices(results)
        found[f"Table {2 * case + 2}: surplus in {title}, 1000 EUR"] = surplus_differences(results)
        del results["unconstrained"]
        rows |= {(case, name): overview(r, results["simplified"]) for name, r in results.items()}
    return found | {
        "Table 11: overview; surplus against simplified, 1000 EUR": pd.DataFrame(rows).T
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--detailed", action="store_true", help="build the grid from public data")
    parser.add_argument("--source", help="a folder with the source files, instead of a download")
    parser.add_argument("--cases", type=int, nargs="+", choices=CASES, default=CASES)
    options = parser.parse_args()
    n = detailed_grid(options.source) if options.detailed or options.source else pz.load("nordic")
    for title, table in tables(n, options.cases).items():
        print(f"\n{title}\n{table.to_string(float_format='{:z,.2f}'.format)}")


if __name__ == "__main__":
    main()
