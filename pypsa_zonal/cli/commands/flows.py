"""``pypsa-zonal flows``."""

from typing import TYPE_CHECKING, Annotated

import typer

import pypsa_zonal as pz
from pypsa_zonal.cli.ac_options import ACEngine
from pypsa_zonal.cli.market_options import TablesOption
from pypsa_zonal.cli.network_options import NetworkOptions
from pypsa_zonal.cli.printing import print_note, print_table

if TYPE_CHECKING:
    import pandas as pd

    from pypsa_zonal.results.case_dispatch import CaseDispatch

_MOST_ROWS = 10
_BRANCH = ["snapshot", "component", "name"]


def command(
    source: NetworkOptions,
    security: Annotated[
        bool, typer.Option("--security", help="List the overloads after any one outage (N-1).")
    ] = False,
    split: Annotated[
        str | None,
        typer.Option(help="Show loop flows, by pro-rata or powsybl.", metavar="CONVENTION"),
    ] = None,
    ac: Annotated[bool, typer.Option("--ac", help="Run an AC load flow too.")] = False,
    ac_engine: ACEngine = None,
    out: TablesOption = None,
) -> None:
    """Check the dispatch that a network file brings, as it is. Needs no costs."""
    from pypsa_zonal.io.saving.output import check_target, write_tables
    from pypsa_zonal.market.left_out import left_out
    from pypsa_zonal.results.case_dispatch import case_dispatch

    out = out and check_target(out)
    dispatch = case_dispatch(source.open())
    tables = _loading(dispatch)
    if security:
        tables |= _outages(dispatch)
    if split is not None:
        tables |= _loop_flows(dispatch, split)
    if ac or ac_engine:
        tables |= _load_flow(dispatch, ac_engine)
    if out is not None:
        write_tables(tables | {"left_out": left_out(dispatch.inputs).set_index("name")}, out)


def _print(title: str, table: "pd.DataFrame", by: str, one_hour: bool, decimals: int = 1) -> None:
    """Print the rows that are largest in a column."""
    if table.empty:
        print_note(f"{title}: none.\n")
        return
    table = table.sort_values(by, ascending=False, key=abs)
    print_table(title, table.droplevel("snapshot") if one_hour else table, decimals, _MOST_ROWS)


def _loading(dispatch: "CaseDispatch") -> dict[str, "pd.DataFrame"]:
    import pandas as pd

    flows, hours = dispatch.flows, dispatch.snapshots
    rows = [(hour, *branch) for hour in hours for branch in flows.columns]
    figures = {"flow": flows, "loading": dispatch.loading}
    branches = pd.DataFrame(
        {name: frame.to_numpy().ravel() for name, frame in figures.items()},
        pd.MultiIndex.from_tuples(rows, names=_BRANCH),
    )
    positions = dispatch.total(dispatch.net_positions) / dispatch.weights.sum()
    print_table("Net positions, MW" + ", mean" * (len(hours) > 1), positions.to_frame("export"), 1)
    shown = branches.assign(loading=100 * branches["loading"])
    _print("Most loaded branches, MW and %", shown, "loading", len(hours) == 1)
    print_note(f"Overloads in the intact grid: {len(dispatch.violations)}.\n")
    return {
        "dispatch": dispatch.dispatch,
        "net_positions": dispatch.net_positions,
        "flows": branches,
        "violations": dispatch.violations.set_index(_BRANCH),
    }


def _outages(dispatch: "CaseDispatch") -> dict[str, "pd.DataFrame"]:
    overloads = pz.check_security(dispatch).set_index([*_BRANCH, "outage_component", "outage"])
    shown = overloads.droplevel(["component", "outage_component"])
    _print("Overloads after an outage, MW", shown, "overload", len(dispatch.snapshots) == 1)
    return {"outage_overloads": overloads}


def _loop_flows(dispatch: "CaseDispatch", convention: str) -> dict[str, "pd.DataFrame"]:
    parts = pz.economics.split_flows(dispatch, convention=convention)
    kinds = parts.T.groupby("kind", sort=False).sum().T.droplevel("component")
    shown = kinds.assign(flow=kinds.sum(axis=1))[kinds["loop"].abs() >= 0.05]
    _print("Largest loop flows, MW", shown, "loop", len(dispatch.snapshots) == 1)
    return {"split_flows": parts.set_axis([" ".join(part) for part in parts.columns], axis=1)}


def _load_flow(dispatch: "CaseDispatch", engine: str | None) -> dict[str, "pd.DataFrame"]:
    from pypsa_zonal.io.saving.exporting import result_tables

    check = pz.check_ac(dispatch, engine=engine)
    print_note(f"{check!r}\n")
    if check.converged.any():
        figures = check.summary()[["losses", "min_voltage", "max_voltage", "max_dc_error"]]
        print_table("AC load flow, MW and per unit", figures, 3, _MOST_ROWS)
        broken = check.violations.set_index(["snapshot", "kind", "name"]).drop(columns="component")
        _print("Limits broken in AC", broken, "excess", len(dispatch.snapshots) == 1, 3)
    return result_tables(check)
