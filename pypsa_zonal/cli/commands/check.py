"""``pypsa-zonal check``."""

from typing import TYPE_CHECKING

from pypsa_zonal.cli.market_options import DesignList
from pypsa_zonal.cli.network_options import NetworkOptions
from pypsa_zonal.cli.printing import print_note, print_table

if TYPE_CHECKING:
    import pandas as pd
    from pypsa import Network

_MOST_ROWS = 40


def command(source: NetworkOptions, design: DesignList = None) -> None:
    """Validate a study, or a network and its tables, and show what was read. Solves nothing."""
    from pypsa_zonal.market.cuts import cut_limits, stated_cuts
    from pypsa_zonal.market.ntc import interface_limits, stated_interfaces
    from pypsa_zonal.market.store import price_cap
    from pypsa_zonal.studies.study import checked_study

    settings, faults = source.settings()
    study = checked_study(settings | {"designs": design or []}, faults)
    n, cuts = study.network, stated_cuts(study.network)
    hours = n.snapshot_weightings["objective"].sum()
    span = " to ".join(dict.fromkeys(map(str, n.snapshots[[0, -1]])))
    print_note(
        f"{n.name}: {len(n.c.buses.static)} buses, {len(n.snapshots)} snapshot(s), {hours:g} h, "
        f"{span}. The price cap is {price_cap(n):g}.\n"
    )
    print_table("Zones, MW", _zones(n), 1, _MOST_ROWS)
    for title, limits in {
        "NTCs, MW": interface_limits(n, stated_interfaces(n)),
        "Limits of cuts, MW": cut_limits(n, cuts),
    }.items():
        if limits.shape[1]:
            ranges = limits.agg(["min", "max"]).set_axis(["lowest", "highest"]).T
            print_table(title, ranges, 1, _MOST_ROWS)
    print_note(f"Designs: {', '.join(chosen.name for chosen in study.designs)}.")
    print_note("No faults found.")


def _zones(n: "Network") -> "pd.DataFrame":
    import pandas as pd

    from pypsa_zonal.grid.operation import sum_by
    from pypsa_zonal.inputs.preparation import prepare
    from pypsa_zonal.market.assets import demand_bids
    from pypsa_zonal.market.components import active, capacity, inelastic_load
    from pypsa_zonal.market.zones import account_zones

    n = prepare(n)
    zones = account_zones(n)
    names = pd.Index(sorted(set(zones)), name="zone")

    def by_zone(mw: pd.DataFrame, component: str) -> pd.DataFrame:
        return sum_by(mw, active(n, component)["bus"].map(zones), names)

    load, buying = by_zone(inelastic_load(n), "Load"), demand_bids(n)
    highest = capacity(n, "Generator", "p_max_pu")
    wanted = (highest - capacity(n, "Generator", "p_min_pu"))[buying]
    return pd.DataFrame(
        {
            "buses": zones.value_counts(),
            "mean_load": load.mean(),
            "peak_load": load.max(),
            "mean_demand_bids": by_zone(wanted, "Generator").mean(),
            "mean_supply": by_zone(highest.drop(columns=buying), "Generator").mean(),
        },
        names,
    )
