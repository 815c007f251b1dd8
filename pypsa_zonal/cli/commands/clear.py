"""``pypsa-zonal clear``."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

import pypsa_zonal as pz
from pypsa_zonal.cli.ac_options import ACOptions
from pypsa_zonal.cli.comparison_view import print_actions, print_comparison
from pypsa_zonal.cli.market_options import (
    OneDesign,
    RedispatchOptions,
    SolveOptions,
    TablesOption,
    WorkerOptions,
)
from pypsa_zonal.cli.network_options import NetworkOptions
from pypsa_zonal.cli.printing import print_table

_MOST_ROWS = 10


def command(
    source: NetworkOptions,
    solving: SolveOptions,
    redispatching: RedispatchOptions,
    checking: ACOptions,
    running: WorkerOptions,
    design: OneDesign = "nodal",
    price_range: Annotated[
        bool, typer.Option("--price-range", help="Find the lowest and highest valid prices too.")
    ] = False,
    out: TablesOption = None,
    save: Annotated[
        Path | None, typer.Option(help="Save the redispatch, with its market, to this .nc file.")
    ] = None,
) -> None:
    """Clear and redispatch one market design."""
    import pandas as pd

    from pypsa_zonal.io.saving.exporting import result_tables
    from pypsa_zonal.io.saving.output import check_target, write_tables
    from pypsa_zonal.io.saving.result_file import check_file_name
    from pypsa_zonal.studies.design_text import parse_design

    out, save = out and check_target(out), save and check_file_name(save)
    chosen = parse_design(design, source.format())
    comparison = pz.Comparison.run(
        source.open(),
        [chosen],
        **solving.arguments(),
        **redispatching.arguments(),
        **running.arguments(),
        price_range=price_range,
    )
    # The cause is printed once, as the error at the end.
    failure = comparison.errors.get(comparison.labels[0])
    for label, result in comparison.results.items():
        print_comparison(replace(comparison, errors={}), _MOST_ROWS)
        tables = comparison.tables()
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
        if "actions" in tables and len(done := tables["actions"].droplevel("design")):
            print_actions(done, _MOST_ROWS)
        if "uplift" in tables and len(paid := tables["uplift"].query("uplift > 0")):
            most = paid.droplevel("design").sort_values("uplift", ascending=False)
            print_table("Uplift by unit", most, most_rows=_MOST_ROWS)
        if (blocks := result.details.get("blocks")) is not None:
            missed = blocks[blocks["rejected_in_the_money"]].filter(["mwh", "surplus_if_accepted"])
            if len(missed := missed.sort_values("surplus_if_accepted", ascending=False)):
                print_table("Blocks rejected in the money", missed, most_rows=_MOST_ROWS)
        if price_range and (ends := result.details.get("price_range")) is not None:
            valid = pd.DataFrame({end: ends[end].stack() for end in ("low", "high")})
            if len(valid := valid[valid["low"] < valid["high"]]):
                print_table("Prices with a choice", valid, decimals=2, most_rows=_MOST_ROWS)
        check = checking.run(comparison).get(label)
        final = comparison.redispatches.get(label, result)
        if out is not None:
            more = {} if check is None else result_tables(check)
            write_tables(result_tables(final) | more | tables, out)
        if save is not None:
            pz.save(final, save)
    if failure is not None:
        raise failure
