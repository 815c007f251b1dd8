"""``pypsa-zonal build``."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import pypsa_zonal as pz
from pypsa_zonal.cli.format_options import FormatOptions
from pypsa_zonal.cli.printing import print_note, print_table

if TYPE_CHECKING:
    from pypsa_zonal.datasets.recipe.quality import Quality


def command(
    name: Annotated[str, typer.Argument(help="The region: nordic or cee.")],
    reading: FormatOptions,
    year: Annotated[int, typer.Option(help="The year of the plants and fuel prices.")] = 2016,
    source: Annotated[
        str | None, typer.Option(help="A folder or mirror with the source files.")
    ] = None,
    grid: Annotated[
        Path | None, typer.Option(help="For cee: JAO's Core Static Grid Model, as xlsx or zip.")
    ] = None,
    load: Annotated[Path | None, typer.Option(help="CSV: hourly MW by country or zone.")] = None,
    availability: Annotated[
        Path | None, typer.Option(help="CSV: hourly shares of capacity, such as 'DE wind'.")
    ] = None,
    prices: Annotated[
        Path | None, typer.Option(help="CSV: fuel and carbon prices and water values by date.")
    ] = None,
    capacity: Annotated[
        Path | None, typer.Option(help="CSV: installed MW by zone and type of plant.")
    ] = None,
    exchanges: Annotated[
        Path | None, typer.Option(help="CSV: hourly MW traded with outside zones, as 'DE->FR'.")
    ] = None,
    outages: Annotated[
        Path | None, typer.Option(help="CSV: hourly MW out of service, such as 'DE lignite'.")
    ] = None,
    minimum_loads: Annotated[
        str | None, typer.Option(help="'stated', or a CSV: shares that bid below zero, by type.")
    ] = None,
    support: Annotated[
        str | None, typer.Option(help="'stated', or a CSV: support per MWh, by zone and type.")
    ] = None,
    inflow: Annotated[
        Path | None, typer.Option(help="CSV: MW into the reservoirs, by zone and time.")
    ] = None,
    levels: Annotated[
        Path | None, typer.Option(help="CSV: MWh in the reservoirs, by zone and date.")
    ] = None,
    hydro_output: Annotated[
        Path | None, typer.Option(help="CSV: MW from reservoirs; with --levels, gives the inflow.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(help="The netCDF file; by default NAME-YEAR.nc.")
    ] = None,
) -> None:
    """Build a grid at substation level from public data."""
    from pypsa_zonal.datasets.recipe.kind_files import read_by_kind
    from pypsa_zonal.datasets.recipe.quality import build_quality
    from pypsa_zonal.io.saving.netcdf import write_network
    from pypsa_zonal.io.tables.readers import read_series

    out = out or Path(f"{name}-{year}.nc")
    if out.suffix != ".nc":
        raise pz.InputError(f"The network is written as netCDF. Let {out} end in .nc.")
    by_time = {
        "load": load,
        "availability": availability,
        "prices": prices,
        "exchanges": exchanges,
        "outages": outages,
        "inflow": inflow,
        "levels": levels,
        "hydro_output": hydro_output,
    }
    by_kind = {"capacity": capacity, "minimum_loads": minimum_loads, "support": support}
    format = pz.TableFormat(**reading.stated())
    tables: dict[str, Any] = {
        key: read_series(file, format) for key, file in by_time.items() if file
    }
    for key, file in by_kind.items():
        if file is not None:
            tables[key] = file if file == "stated" else read_by_kind(file, format)
    n = pz.build(name, year=year, source=source, grid=grid, **tables)
    write_network(n, out)
    _print_report(build_quality(n))
    print_note(
        f"Wrote {out}: {len(n.buses)} buses, {len(n.lines)} lines, {len(n.transformers)} "
        f"transformers, {len(n.links)} HVDC links, {len(n.snapshots)} snapshot(s)."
    )


def _print_report(report: "Quality") -> None:
    print_table("Zones, MW", report.zones)
    print_table("Installed capacity, MW", report.capacity.T)
    print_table("Synchronous islands", report.islands)
    sources = report.sources
    lists = {
        **{kind.capitalize(): notes["text"] for kind, notes in report.notes.groupby("kind")},
        "Sources": sources["what"] + ": " + sources["credit"] + ". Licence: " + sources["licence"],
    }
    for title, lines in lists.items():
        print_note("\n- ".join([title, *lines]) + "\n")
