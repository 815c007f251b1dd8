"""``pypsa-zonal compare``."""

from pathlib import Path
from typing import Annotated

import typer

import pypsa_zonal as pz
from pypsa_zonal.cli.ac_options import ACOptions, ac_tables
from pypsa_zonal.cli.comparison_view import print_comparison
from pypsa_zonal.cli.market_options import DesignList, RedispatchOptions, SolveOptions
from pypsa_zonal.cli.network_options import NetworkOptions
from pypsa_zonal.cli.report_option import ReportOption


def command(
    source: NetworkOptions,
    solving: SolveOptions,
    redispatching: RedispatchOptions,
    checking: ACOptions,
    reporting: ReportOption,
    design: DesignList = None,
    out: Annotated[Path | None, typer.Option(help="Write the tables to this folder.")] = None,
) -> None:
    """Compare market designs: prices, surpluses, overloads and redispatch."""
    from pypsa_zonal.io.design_text import choose_designs
    from pypsa_zonal.io.output import write_tables

    n = source.open()
    comparison = pz.Comparison.run(
        n, choose_designs(n, design), **solving.arguments(), **redispatching.arguments()
    )
    print_comparison(comparison)
    checks = checking.run(comparison)
    if out is not None:
        write_tables(comparison.tables() | ac_tables(checks), out)
    reporting.write(comparison, ac=checks)
    # An infeasible design is a finding, as long as there is something to compare it with.
    for error in comparison.errors.values():
        if isinstance(error, pz.SolverError) or not comparison.results:
            raise error
