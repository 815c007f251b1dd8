"""``pypsa-zonal synthesize``."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

import pypsa_zonal as pz
from pypsa_zonal.cli.network_options import NetworkOptions
from pypsa_zonal.cli.printing import print_note
from pypsa_zonal.cli.sweep_options import ProfileOptions


def command(
    source: NetworkOptions,
    profiles: ProfileOptions,
    out: Annotated[Path, typer.Option(help="The netCDF file to write.")],
    hours: Annotated[int, typer.Option(help="How many hours.")] = 8760,
) -> None:
    """Save a grid with synthetic hourly load, wind and solar, for any other command."""
    from pypsa_zonal.io.saving.netcdf import write_network

    if out.suffix != ".nc":
        raise pz.InputError(f"--out is {out}. Give a file name that ends in .nc.")
    n = profiles.apply(replace(source, typical_hours=None).open(), hours)
    if source.typical_hours is not None:
        n = pz.typical_hours(n, source.typical_hours)
    write_network(n, out)
    print_note(f"{out}: {n.name}, {n.snapshots[0]} to {n.snapshots[-1]}.")
