"""``pypsa-zonal zones``."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, cast

import typer

import pypsa_zonal as pz
from pypsa_zonal.cli.network_options import NetworkOptions
from pypsa_zonal.cli.printing import print_note, print_table

if TYPE_CHECKING:
    from pypsa_zonal.studies.zone_search.findings import ZoneSearch

_MOST_NAMED = 5


def command(
    source: NetworkOptions,
    k: Annotated[
        int, typer.Option("--k", "-k", help="The number of zones, or of parts of each split zone.")
    ] = 2,
    split: Annotated[
        list[str] | None, typer.Option(help="Cut up only this zone. Repeat for more.")
    ] = None,
    contiguous: Annotated[
        bool, typer.Option("--contiguous", help="Keep each new zone connected.")
    ] = False,
    min_buses: Annotated[int, typer.Option(help="The fewest buses in a new zone.")] = 1,
    rule: Annotated[str, typer.Option(help="equilibrium or rationing.")] = "equilibrium",
    storage: Annotated[
        str, typer.Option(help="refuse, or nodal: hold storage to its nodal schedule.")
    ] = "refuse",
    search_time: Annotated[
        float, typer.Option(help="Seconds for improving on the clusterings.")
    ] = 60.0,
    out: Annotated[
        Path | None,
        typer.Option(help="Write the tables to this folder or .xlsx file, and a GeoJSON."),
    ] = None,
) -> None:
    """Search for the bidding zones with the highest welfare."""
    from pypsa_zonal.io.saving.output import check_target

    if out is not None:
        out = check_target(out)
    found = pz.find_zones(
        source.open(),
        k,
        rule=cast(Any, rule),
        contiguous=contiguous,
        split=split or None,
        time_limit=search_time,
        storage=cast(Any, storage),
        min_buses=min_buses,
    )
    _show(found)
    if out is not None:
        _write(found, out)


def _show(found: "ZoneSearch") -> None:
    from pypsa_zonal.errors import listing
    from pypsa_zonal.inputs.notes import notes

    if assumed := notes(found.result.inputs):
        print_note("\n- ".join(["Assumed", *assumed]) + "\n")
    members = found.zones.index.to_series().groupby(found.zones)
    zones = members.size().to_frame("buses")
    zones["price"] = found.result.mean_prices
    zones["members"] = members.agg(lambda buses: listing(buses, 3).replace("'", ""))
    print_table("The best zones" if found.exact else "The best zones found", zones, decimals=2)
    print_table("Candidates", found.table.drop(columns="error"), decimals=2)
    print_table(f"Gains against {found.baseline}", found.gains_by_zone(), decimals=2)
    gains = found.gains_by_participant()["best"].sort_values(ascending=False).rename("gain")
    sides = {"winners": gains[gains > 0.005], "losers": gains[gains < -0.005][::-1]}
    for title, own in sides.items():
        if len(own):
            print_table(f"The largest {title} in the best zones", own.to_frame(), 2, _MOST_NAMED)
    for label, error in found.errors.items():
        print_note(f"{label}: {error}")
    proof = "No partition is better." if found.exact else "A better partition may exist."
    print_note(f"The gap to nodal prices is {found.gap:z.4%}. {proof}")


def _write(found: "ZoneSearch", out: Path) -> None:
    from pypsa_zonal.io.saving.output import write_tables

    tables = {
        "zones": found.zones.to_frame(),
        "partitions": found.partitions,
        "candidates": found.table,
        "gains_by_zone": found.gains_by_zone(),
        "gains_by_participant": found.gains_by_participant(),
    }
    if found.result.inputs.c.buses.static[["x", "y"]].nunique().max() > 1:
        write_tables(tables, out, {"zones.geojson": found.shapes().to_json(drop_id=True)})
    else:
        write_tables(tables, out)
        print_note("The buses have no coordinates, so there is no GeoJSON.")
