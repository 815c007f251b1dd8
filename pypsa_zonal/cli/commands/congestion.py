"""``pypsa-zonal congestion``."""

from pathlib import Path
from typing import Annotated

import typer

import pypsa_zonal as pz
from pypsa_zonal.cli.market_options import OneDesign, SolveOptions
from pypsa_zonal.cli.network_options import NetworkOptions
from pypsa_zonal.cli.printing import print_table


def command(
    source: NetworkOptions,
    solving: SolveOptions,
    design: OneDesign = "area-flow",
    out: Annotated[Path | None, typer.Option(help="Write the tables to this folder.")] = None,
) -> None:
    """Show the socio-economic congestion cost of a design by area."""
    from pypsa_zonal.io.saving.output import check_target, write_tables
    from pypsa_zonal.studies.design_text import parse_design

    out = out and check_target(out)
    result = pz.clear(source.open(), parse_design(design, source.format()), **solving.arguments())
    tables = {"congestion_cost": pz.congestion_cost(result)}
    totals = result.total(tables["congestion_cost"]).unstack("method")
    totals.loc["all areas"] = totals.sum()
    print_table(f"Congestion cost under {result.design.name}, in total", totals)
    if (corridors := result.details.get("corridors")) is not None:
        tables["corridors"] = corridors
        errors = corridors[["fit_flow", "fit_error", "market_error"]]
        print_table("Equivalent against detailed grid, root mean square MW", errors)
    if out is not None:
        write_tables(tables, out)
