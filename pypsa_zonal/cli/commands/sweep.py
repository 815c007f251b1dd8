"""``pypsa-zonal sweep``."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import pypsa_zonal as pz
from pypsa_zonal.cli.ac_options import ACEngine
from pypsa_zonal.cli.market_options import (
    DesignList,
    RedispatchOptions,
    SolveOptions,
    WorkerOptions,
)
from pypsa_zonal.cli.network_options import NetworkOptions
from pypsa_zonal.cli.printing import print_note, print_table
from pypsa_zonal.cli.report_option import ReportOption
from pypsa_zonal.cli.sweep_options import AxisOptions, ProfileOptions, SyntheticHours

if TYPE_CHECKING:
    import xarray as xr

SOME_FAILED = 5
_MOST_ROWS = 40
_MOST_ERRORS = 5
_SHOWN = [
    *("final_welfare", "behind_best", "lost_load", "unused_renewables", "breach"),
    *("cost", "congestion_rent", "overloaded_branches", "redispatch_cost", "ac_feasible_hours"),
    *("redispatch_payments", "hours_without_equilibrium"),
]


def _running(text: str, **more: Any) -> Any:
    return typer.Option(help=text, rich_help_panel="Running", **more)


def command(
    source: NetworkOptions,
    axes: AxisOptions,
    profiles: ProfileOptions,
    solving: SolveOptions,
    redispatching: RedispatchOptions,
    reporting: ReportOption,
    running: WorkerOptions,
    design: DesignList = None,
    synthetic: SyntheticHours = None,
    ac: Annotated[bool, typer.Option("--ac", help="Run the AC check on each result.")] = False,
    ac_engine: ACEngine = None,
    hourly: Annotated[
        str,
        typer.Option(
            help="Tables to keep by snapshot, with commas: price, bus_price, cost, net_position, "
            "exchange, dispatch, flow, storage_level, water_value, spill; or none."
        ),
    ] = "price",
    out: Annotated[
        Path | None, _running("A folder for the results. The same command resumes from it.")
    ] = None,
) -> None:
    """Run designs over wind, solar, load and other scenarios. Exits with 5 if some fail."""
    from pypsa_zonal.studies.design_text import choose_designs

    if synthetic is None and profiles != ProfileOptions():
        raise pz.InputError(
            "--seed, --start and --reservoirs are for synthetic profiles. Add --synthetic HOURS."
        )
    if synthetic is not None and (source.snapshot or source.typical_hours):
        raise pz.InputError("--synthetic makes its own snapshots. Choose them with --start.")
    varied = axes.arguments()
    n = source.open() if synthetic is None else profiles.apply(source.open(), synthetic)
    axes.set_reference_price(n)
    ds = pz.sweep(
        n,
        choose_designs(n, design, source.format()),
        redispatch=redispatching.arguments(),
        ac=ac_engine or ac,
        hourly=[name.strip() for name in hourly.split(",") if name.strip() != "none"],
        out=out,
        **running.arguments(),
        **solving.arguments(),
        **varied,
    )
    _print(ds)
    if out is not None:
        print_note(f"The results are in {out / 'sweep.nc'} and {out / 'totals.csv'}.")
    reporting.write(ds, n)
    if (ds["status"] != "ok").any():
        raise typer.Exit(SOME_FAILED)


def _print(ds: "xr.Dataset") -> None:
    from pypsa_zonal.studies.sweeping.dataset import totals_table

    table = totals_table(ds)
    title = f"{ds.attrs['network']}: totals of {ds.sizes['snapshot']:,} snapshot(s)"
    print_table(
        f"{title}, in {ds.attrs['currency']} and MWh", table.filter(_SHOWN), most_rows=_MOST_ROWS
    )
    failed = table[table["status"] != "ok"]
    for labels, row in failed.head(_MOST_ERRORS).iterrows():
        design, *steps = labels if failed.index.nlevels > 1 else [labels]
        where = [f"{name}={step}" for name, step in zip(failed.index.names[1:], steps, strict=True)]
        print_note(f"{', '.join([design, *where])}: {row['status']}. {row['error']}")
    if len(failed) > _MOST_ERRORS:
        print_note(f"… and {len(failed) - _MOST_ERRORS} more that failed.")
