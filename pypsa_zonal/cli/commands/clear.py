"""``pypsa-zonal clear``."""

from pathlib import Path
from typing import Annotated

import typer

import pypsa_zonal as pz
from pypsa_zonal.cli.comparison_view import print_comparison
from pypsa_zonal.cli.market_options import OneDesign, RedispatchOptions, SolveOptions
from pypsa_zonal.cli.network_options import NetworkOptions
from pypsa_zonal.cli.printing import print_table

_MOST_ROWS = 10


def command(
    source: NetworkOptions,
    solving: SolveOptions,
    redispatching: RedispatchOptions,
    design: OneDesign = "nodal",
    out: Annotated[Path | None, typer.Option(help="Write the tables to this folder.")] = None,
) -> None:
    """Clear and redispatch one market design."""
    from pypsa_zonal.io.design_text import parse_design
    from pypsa_zonal.io.output import write_tables

    chosen = parse_design(design)
    comparison = pz.Comparison.run(
        source.open(), [chosen], **solving.arguments(), **redispatching.arguments()
    )
    # The cause is printed once, as the error at the end.
    failure = comparison.errors.pop(comparison.labels[0], None)
    for result in comparison.results.values():
        print_comparison(comparison, _MOST_ROWS)
        tables = comparison.tables() | {"dispatch": result.dispatch, "flows": result.flows}
        print_table(
            "Accounts by zone",
            tables["accounts"]
            .droplevel("design")
            .T.rename(index=lambda name: name.replace("_", " ")),
            decimals=2,
        )
        if len(binding := tables["binding_limits"].droplevel("design")):
            dearest = binding.sort_values("shadow_price", ascending=False)
            print_table("Binding limits, per MWh", dearest, decimals=2, most_rows=_MOST_ROWS)
        if out is not None:
            write_tables(tables, out)
    if failure is not None:
        raise failure
