"""``pypsa-zonal check``."""

from pypsa_zonal.cli.market_options import DesignList
from pypsa_zonal.cli.network_options import NetworkOptions
from pypsa_zonal.cli.printing import print_note, print_table
from pypsa_zonal.errors import listing

_MOST_ROWS = 40


def command(source: NetworkOptions, design: DesignList = None) -> None:
    """Validate a study, or a network and its tables, and show how it is read. Clears nothing."""
    from pypsa_zonal.inputs.border_terms import terms_table
    from pypsa_zonal.inputs.borders import default_ntcs, interface_limits
    from pypsa_zonal.inputs.cuts import all_cuts
    from pypsa_zonal.inputs.notes import notes
    from pypsa_zonal.inputs.preparation import prepare
    from pypsa_zonal.market.cuts import cut_limits
    from pypsa_zonal.market.left_out import left_out
    from pypsa_zonal.market.ntc import stated_interfaces
    from pypsa_zonal.market.store import price_cap
    from pypsa_zonal.studies.labels import label_designs
    from pypsa_zonal.studies.overview import role_totals, zone_totals
    from pypsa_zonal.studies.study import checked_study

    settings, faults = source.settings()
    study = checked_study(settings | {"designs": design or []}, faults)
    n = prepare(study.network)
    hours = n.snapshot_weightings["objective"].sum()
    span = " to ".join(dict.fromkeys(map(str, n.snapshots[[0, -1]])))
    print_note(
        f"{n.name or 'Unnamed network'}: {len(n.c.buses.static)} buses, {len(n.snapshots)} "
        f"snapshot(s), {hours:g} h, {span}. The price cap is {price_cap(n):g}.\n"
    )
    print_table("Roles, with capacities in MW, or MWh for stores", role_totals(n))
    print_table("Zones, MW", zone_totals(n), 1, _MOST_ROWS)
    ntcs = interface_limits(n, stated_interfaces(n))
    for (one, other), (forward, backward) in default_ntcs(n).items():
        ntcs[f"{one}->{other}, from tie ratings"] = forward
        ntcs[f"{other}->{one}, from tie ratings"] = backward
    for title, limits in {
        "NTCs, MW": ntcs,
        "Limits of cuts, MW": cut_limits(n, all_cuts(n)),
    }.items():
        if limits.shape[1]:
            ranges = limits.agg(["min", "max"]).set_axis(["lowest", "highest"]).T
            print_table(title, ranges, 1, _MOST_ROWS)
    if len(terms := terms_table(n)):
        print_table("Borders: ramps in MW per hour, losses as shares", terms, 4, _MOST_ROWS)
    if assumed := notes(n):
        print_note("\n- ".join(["Assumed", *assumed]) + "\n")
    if len(omitted := left_out(n)):
        causes = omitted.groupby("cause", sort=False)["name"]
        lines = [f"{cause}: {listing(names)}." for cause, names in causes]
        print_note("\n- ".join(["Left out or simplified", *lines]) + "\n")
    print_note(f"Designs: {', '.join(label_designs(study.designs))}.")
    print_note("No faults found.")
