"""``pypsa-zonal compare``."""

from pathlib import Path
from typing import Annotated

import typer

import pypsa_zonal as pz
from pypsa_zonal.cli.ac_options import ACOptions, ac_tables
from pypsa_zonal.cli.comparison_view import print_comparison
from pypsa_zonal.cli.market_options import (
    DesignList,
    RedispatchOptions,
    SolveOptions,
    TablesOption,
    WorkerOptions,
)
from pypsa_zonal.cli.network_options import NetworkOptions
from pypsa_zonal.cli.report_option import ReportOption


def command(
    source: NetworkOptions,
    solving: SolveOptions,
    redispatching: RedispatchOptions,
    checking: ACOptions,
    running: WorkerOptions,
    reporting: ReportOption,
    design: DesignList = None,
    out: TablesOption = None,
    save: Annotated[Path | None, typer.Option(help="Save all results to this .nc file.")] = None,
) -> None:
    """Compare market designs: prices, surpluses, overloads and redispatch."""
    from pypsa_zonal.io.saving.output import check_target, write_tables
    from pypsa_zonal.io.saving.result_file import check_file_name
    from pypsa_zonal.studies.design_text import choose_designs

    out, save = out and check_target(out), save and check_file_name(save)
    n = source.open()
    comparison = pz.Comparison.run(
        n,
        choose_designs(n, design, source.format()),
        **solving.arguments(),
        **redispatching.arguments(),
        **running.arguments(),
    )
    print_comparison(comparison)
    checks = checking.run(comparison)
    if out is not None:
        write_tables(comparison.tables() | ac_tables(checks), out)
    if save is not None:
        pz.save(comparison, save)
    reporting.write(comparison, ac=checks)
    # An infeasible design is a finding, as long as there is something to compare it with.
    for error in comparison.errors.values():
        if isinstance(error, pz.SolverError) or not comparison.results:
            raise error
