"""``pypsa-zonal margins``."""

from pathlib import Path
from typing import Annotated

import typer

import pypsa_zonal as pz
from pypsa_zonal.cli.market_options import OneDesign, SolveOptions
from pypsa_zonal.cli.network_options import NetworkOptions
from pypsa_zonal.cli.printing import print_note, print_table

_MOST_ROWS = 20


def command(
    source: NetworkOptions,
    solving: SolveOptions,
    design: OneDesign = "flow-based",
    elements: Annotated[
        str | None,
        typer.Option(
            help="Under NTCs, the flow-based design whose elements are measured.", metavar="DESIGN"
        ),
    ] = None,
    target: Annotated[float, typer.Option(help="The share that trade should get.")] = 0.7,
    out: Annotated[Path | None, typer.Option(help="Write the table to this folder.")] = None,
) -> None:
    """Show the margin available for trade on each element, flow-based or under NTCs."""
    import pandas as pd

    from pypsa_zonal.io.saving.output import check_target, write_tables
    from pypsa_zonal.studies.design_text import parse_design

    out, format = out and check_target(out), source.format()
    watched = None if elements is None else parse_design(elements, format)
    if not isinstance(watched, pz.FlowBased | None):
        raise pz.InputError(f"--elements is {elements!r}. Give a flow-based design.")
    result = pz.clear(source.open(), parse_design(design, format), **solving.arguments())
    table = pz.trade_margins(result, watched, target=target)
    by_element = table.groupby(level="element")
    shares = {
        "lowest": by_element["share"].min(),
        "mean": by_element["share"].mean(),
        "snapshots_on_target": by_element["meets"].mean(),
    }
    summary = 100 * pd.DataFrame(shares).sort_values("lowest")
    print_table(f"Margin for trade under {result.design.name}, %", summary, 1, _MOST_ROWS)
    short = int((summary["snapshots_on_target"] < 100).sum())
    print_note(f"{short} of {len(summary)} elements fall short of {100 * target:g} % at some time.")
    if out is not None:
        write_tables({"trade_margins": table}, out)
