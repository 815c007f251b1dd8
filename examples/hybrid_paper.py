"""Tables 3 to 12 of "Hybrid Pricing in a Coupled European Power Market with More Wind Power".

Zonal pricing, nodal pricing in Poland only, and nodal pricing everywhere, in one high-load hour
with 21 % and with 50 % of the wind capacity available.

    python examples/hybrid_paper.py                           # the bundled grid
    python examples/hybrid_paper.py --detailed [--source DIR] # the grid built from public data
    python examples/hybrid_paper.py --grid WORKBOOK           # from JAO's Core Static Grid Model
"""

import argparse
from collections.abc import Callable

import pandas as pd
from pypsa import Network
from scipy.stats import ttest_rel

import pypsa_zonal as pz
from pypsa_zonal.datasets.recipe.assumptions import Recipe

WIND = {"21 % wind": 0.21, "50 % wind": 0.50}
DESIGNS = {"zonal": pz.NTCZonal(), "hybrid": pz.Hybrid(nodal=["PL"]), "nodal": pz.Nodal()}
YEAR = 2011
# The paper's Table A1.
LOAD = {"CZ": 8636, "DE": 64421, "PL": 19499, "SK": 3692}
REFERENCE_PRICE = {"CZ": 57.01, "DE": 62.01, "PL": 48.68, "SK": 57.01}

Case = tuple[str, str]  # wind and design


def detailed_grid(source: str | None, workbook: str | None = None) -> Network:
    """Build the paper's hour with the plants and fuel prices of 2011."""
    load = pd.DataFrame(LOAD, ["high load"])
    n = pz.build("cee", year=YEAR, source=source, grid=workbook, load=load)
    n.remove("StorageUnit", n.storage_units.index)  # one hour has nothing to shift energy to
    pz.make_elastic(n, elasticity=-0.25, reference_price=REFERENCE_PRICE)
    return n


def run(n: Network) -> tuple[dict[Case, pz.Result], dict[Case, pz.Redispatch]]:
    """Clear every design at both wind levels, and redispatch those that are not nodal."""
    n, markets = n.copy(), {}
    for wind, share in WIND.items():
        n.generators.loc[n.generators.carrier.str.contains("wind"), "p_max_pu"] = share
        markets |= {(wind, name): pz.clear(n, design) for name, design in DESIGNS.items()}
    # The paper's objective: each zone keeps its net position, under equal penalties.
    terms = {"scope": "zone", "shed_cost": 500, "curtail_cost": 500}
    return markets, {c: pz.redispatch(r, **terms) for c, r in markets.items() if c[1] != "nodal"}


def price_test(hybrid: pz.Result, nodal: pz.Result) -> pd.Series:
    """Test whether Poland's hybrid prices differ from its nodal prices, bus by bus."""
    ours, full = (r.prices.iloc[0][r.zones == "PL"] for r in (hybrid, nodal))
    gap = ours - full
    # Equal prices leave nothing to test but the solver's rounding.
    t, p = ttest_rel(ours, full) if gap.abs().max() > 1e-3 else (None, None)
    figures = [gap.mean(), len(gap), gap.std(), t, p]
    return pd.Series(figures, ["mean difference", "buses", "standard deviation", "t", "p"])


def border_flows(rd: pz.Redispatch) -> pd.DataFrame:
    """Return the traded and the physical MW by directed border."""
    stages = {
        "traded": rd.market.exchanges,
        "physical": rd.market.physical_exchanges,
        "redispatched": rd.physical_exchanges,
    }
    return pd.DataFrame({stage: flows.iloc[0] for stage, flows in stages.items()})


def curtailment(rd: pz.Redispatch) -> pd.Series:
    """Return the MW of load, solar and wind that a redispatch takes away."""
    down, carrier = -rd.moves.iloc[0].clip(upper=0), rd.inputs.generators.carrier
    lost = {kind: down[carrier.str.contains(kind)].sum() for kind in ("solar", "wind")}
    return pd.Series({"load": rd.shed.iloc[0].sum(), **lost})


def poland(rd: pz.Redispatch) -> pd.Series:
    """Return the figures on which the paper's conclusions rest."""
    inflow = border_flows(rd).xs("PL", level="to").sum()
    figures = {
        "redispatch cost, EUR": rd.cost["PL"].iloc[0],
        "load shed, MW": rd.shed["PL"].iloc[0],
        "physical inflow, MW": inflow["physical"],
        "unplanned inflow, MW": max(inflow["physical"] - inflow["traded"], 0.0),
        "unit price, EUR/MWh": rd.accounts.loc["PL", "unit_price"],
    }
    return pd.Series(figures)


def tables(n: Network) -> dict[str, pd.DataFrame]:
    """Return the paper's tables by title."""
    markets, redispatched = run(n)

    def by_case(figure: Callable, results: dict = redispatched) -> pd.DataFrame:
        return pd.concat({case: figure(result) for case, result in results.items()}, axis=1)

    flows, findings = by_case(border_flows), by_case(poland)
    zonal, hybrid = (findings.xs(design, axis=1, level=1) for design in ("zonal", "hybrid"))
    tests = {wind: price_test(markets[wind, "hybrid"], markets[wind, "nodal"]) for wind in WIND}
    return {
        "Table 3: day-ahead prices, EUR/MWh": by_case(lambda r: r.mean_prices, markets),
        "Table 4: unit prices with redispatch and rent, EUR/MWh": by_case(
            lambda rd: rd.accounts["unit_price"]
        ),
        "Table 5: hybrid less nodal prices in Poland, EUR/MWh": pd.DataFrame(tests),
        **{
            f"Table {at}: border flows at {wind}, MW": flows[wind]
            for at, wind in enumerate(WIND, 6)
        },
        "Table 8: redispatch cost, EUR": by_case(lambda rd: rd.cost.iloc[0]),
        "Table 9: cross-border congestion rent, EUR": by_case(
            lambda rd: rd.market.border_rent.iloc[0]
        ),
        "Table 10: congestion rent by country, EUR": by_case(lambda rd: rd.market.rent.iloc[0]),
        "Table 11: curtailment, MW": by_case(curtailment),
        "Table 12: load shed by country, MW": by_case(lambda rd: rd.shed.iloc[0]),
        "Poland": findings,
        "Poland: change from zonal to hybrid, %": 100 * (hybrid - zonal) / zonal[zonal > 1e-3],
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--detailed", action="store_true", help="build the grid from public data")
    parser.add_argument("--source", help="a folder with the source files, instead of a download")
    parser.add_argument("--rating", type=float, help="usable share of lines' ratings; paper: 0.8")
    parser.add_argument("--grid", help="build the grid from this release of JAO's static model")
    parser.add_argument("--shifters", action="store_true", help="let its phase shifters move")
    options = parser.parse_args()
    is_built = options.detailed or options.source or options.grid
    n = detailed_grid(options.source, options.grid) if is_built else pz.load("cee")
    if not options.shifters:  # the paper's grid has none
        n.transformers[["phase_shift_min", "phase_shift_max"]] = 0.0
    if options.rating is not None:  # the bundled grid has the recipe's share too
        n.lines["s_max_pu"] *= options.rating / Recipe.read("cee", YEAR).region["usable_rating"]
    outside = set(n.buses.zone) - set(LOAD)  # zones with wires only
    for title, table in tables(n).items():
        table = table[~table.index.isin(outside)]
        print(f"\n{title}\n{table.to_string(float_format='{:z,.2f}'.format, na_rep='')}")


if __name__ == "__main__":
    main()
