"""How much of hybrid pricing's gain for Poland do phase shifters on the German border bring?

The hour and the redispatch of "Hybrid Pricing in a Coupled European Power Market with More Wind
Power", on the bundled CEE grid, whose German-Polish ties get a phase shifter each.

    python examples/polish_shifters.py [--wind SHARE ...] [--degrees 20]
"""

import argparse

import pandas as pd
from pypsa import Network

import pypsa_zonal as pz

DESIGNS = {"zonal": pz.NTCZonal(), "hybrid": pz.Hybrid(nodal=["PL"])}
PAPERS_TERMS = {"scope": "zone", "shed_cost": 500.0, "curtail_cost": 500.0}


def with_border_shifters(n: Network, degrees: float) -> Network:
    """Make each German-Polish tie a phase shifter that at zero degrees is the same line."""
    n = n.copy()
    n.calculate_dependent_values()
    zones = n.lines[["bus0", "bus1"]].apply(lambda buses: buses.map(n.buses.zone))
    ties = n.lines[zones.apply(set, axis=1) == {"DE", "PL"}]
    n.remove("Line", ties.index)
    n.add(
        "Transformer",
        ties.index,
        **ties[["bus0", "bus1", "s_nom", "s_max_pu"]],
        x=ties.x_pu_eff * ties.s_nom,
        r=ties.r_pu_eff * ties.s_nom,
        phase_shift_min=-degrees,
        phase_shift_max=degrees,
    )
    return n


def figures(done: pz.Redispatch) -> dict[str, float]:
    """Return what the paper measures for Poland, and the welfare."""
    return {
        "Polish redispatch cost, EUR": done.cost["PL"].item(),
        "Polish unit price, EUR/MWh": done.accounts.at["PL", "unit_price"],
        "Polish welfare, EUR": done.ledger.who_pays.at["PL", "total"],
        "welfare of all four, EUR": done.ledger.final_welfare.item(),
        "flow from DE into PL, MW": done.physical_exchanges["DE", "PL"].item(),
    }


def study(n: Network) -> pd.DataFrame:
    """Return each case against zonal pricing, and the shifters' % of hybrid's change for Poland."""
    cases = {}
    for name, design in DESIGNS.items():
        market = pz.clear(n, design)
        for label, remedies in {name: False, f"{name} + shifters": True}.items():
            cases[label] = figures(pz.redispatch(market, **PAPERS_TERMS, remedies=remedies))
    table = pd.DataFrame(cases)
    change = table.sub(table.pop("zonal"), axis=0)
    polish = change[change.index.str.startswith("Polish")]
    return change.assign(share=100 * polish["zonal + shifters"] / polish["hybrid"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--wind", type=float, nargs="+", default=[0.21, 0.5])
    parser.add_argument("--degrees", type=float, default=20.0, help="the shifters' range each way")
    options = parser.parse_args()
    n = with_border_shifters(pz.load("cee"), options.degrees)
    for share in options.wind:
        n.generators.loc[n.generators.carrier.str.contains("wind"), "p_max_pu"] = share
        table = study(n).to_string(float_format="{:z,.2f}".format, na_rep="")
        print(f"\nChange from zonal pricing, with {share:.0%} of the wind capacity\n{table}")


if __name__ == "__main__":
    main()
