"""``pypsa-zonal assess``."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import pypsa_zonal as pz
from pypsa_zonal.cli.network_options import NetworkOptions
from pypsa_zonal.cli.printing import print_note, print_table

if TYPE_CHECKING:
    import pandas as pd

_MOST_ROWS = 30
_FACTORS_HELP = (
    "ac: the loss parts of the AC prices; random; or a CSV file with the columns bus and factor, "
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
    out: Annotated[Path | None, typer.Option(help="Write the tables to this folder.")] = None,
) -> None:
    """Compare AC prices with a DC market whose bids carry loss factors, as in Norway."""
    from pypsa_zonal.io.design_text import parse_design
    from pypsa_zonal.io.output import write_tables

    found = pz.assess(
        source.open(),
        (pz.ACZonal if zonal else pz.ACNodal)(reference or None),
        None if design is None else parse_design(design),
        factors if factors in ("ac", "random") else _read_factors(factors),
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


def _read_factors(path: str) -> "pd.Series":
    import pandas as pd

    try:
        table = pd.read_csv(path, dtype=str, keep_default_na=False)
        return table.set_index("bus")["factor"].astype(float)
    except (OSError, ValueError, KeyError) as error:
        raise pz.InputError(
            f"--factors {path} cannot be read ({error}). Give ac, random, or a CSV file with the "
            "columns bus and factor."
        ) from error
