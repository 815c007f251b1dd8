"""``pypsa-zonal assess``."""

from pathlib import Path
from typing import Annotated

import typer

import pypsa_zonal as pz
from pypsa_zonal.cli.network_options import NetworkOptions
from pypsa_zonal.cli.printing import print_note, print_table

_MOST_ROWS = 30
_FACTORS_HELP = (
    "ac: the loss parts of the AC prices; random; or a table with the columns bus and factor, "
    "in currency/MWh."
)


def command(
    source: NetworkOptions,
    zonal: Annotated[bool, typer.Option("--zonal", help="Use one AC price a zone.")] = False,
    design: Annotated[
        str | None,
        typer.Option("--design", "-d", help="The DC market: nodal, or optimal-zonal if --zonal."),
    ] = None,
    reference: Annotated[
        list[str] | None, typer.Option(help="The reference bus. Repeat for each synchronous area.")
    ] = None,
    factors: Annotated[str, typer.Option(help=_FACTORS_HELP)] = "ac",
    symmetric: Annotated[
        bool, typer.Option("--symmetric", help="Credit suppliers what consumers are charged.")
    ] = False,
    samples: Annotated[int, typer.Option(help="Sets of random factors.")] = 20,
    spread: Annotated[float, typer.Option(help="Their range, as a share of the price.")] = 0.1,
    seed: Annotated[int, typer.Option(min=0, help="Their seed.")] = 0,
    out: Annotated[
        Path | None, typer.Option(help="Write the tables to this folder or .xlsx file.")
    ] = None,
) -> None:
    """Compare AC prices with a DC market whose bids carry loss factors, as in Norway."""
    from pypsa_zonal.io.saving.output import check_target, write_tables
    from pypsa_zonal.io.tables.readers import read_values
    from pypsa_zonal.studies.design_text import parse_design

    if out is not None:
        check_target(out)
    n = source.open()
    found = pz.assess(
        n,
        (pz.ACZonal if zonal else pz.ACNodal)(reference or None),
        None if design is None else parse_design(design, source.format()),
        factors
        if factors in ("ac", "random")
        else read_values(factors, "bus", "factor", n.buses.index),
        symmetric=symmetric,
        samples=samples,
        spread=spread,
        seed=seed,
    )
    print_note(f"{found.dc.design.name} against {found.ac.design.name}; the AC optimum is local.\n")
    if len(found.samples) > 1:
        outcomes = found.samples.drop(columns="error").agg(["mean", "std", "min", "max"])
        cleared = f"{len(found.gaps)} of {len(found.samples)} sets of factors"
        print_table(f"Net DC price less AC price, {cleared}", found.spread, 3, _MOST_ROWS)
        print_table("Absolute gaps and DC surpluses", outcomes, 2)
    else:
        table = found.table if len(found.ac.snapshots) > 1 else found.table.droplevel(0)
        if len(table) > _MOST_ROWS:
            table = table.sort_values("gap", key=abs, ascending=False)
        print_table("Prices", table, 3, _MOST_ROWS)
        print_table("Surplus", found.surplus, 1)
    if out is not None:
        names = ("table", "surplus", "agent_surplus", "samples", "spread")
        write_tables({name: getattr(found, name) for name in names}, out)
