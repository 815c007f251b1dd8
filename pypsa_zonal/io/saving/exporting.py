"""`export`: the tables of a result, for a spreadsheet."""

from pathlib import Path
from typing import Any

import pandas as pd

import pypsa_zonal as pz
from pypsa_zonal.ac.load_flow.outcome import ACCheck
from pypsa_zonal.errors import InputError
from pypsa_zonal.io.saving.output import write_tables
from pypsa_zonal.results.case_dispatch import CaseDispatch
from pypsa_zonal.results.redispatch import Redispatch
from pypsa_zonal.results.result import Result
from pypsa_zonal.results.settlement import PricedRedispatch
from pypsa_zonal.results.summary import binding_limits, border_table, has_toolbox

_PHYSICAL = ("dispatch", "flows", "loading", "cut_flows", "net_positions", "unserved")
_MARKET = ("zonal_prices", "prices", "surplus", "accounts", "welfare", "cost", *_PHYSICAL)
_REDISPATCH = (
    "totals",
    "accounts",
    "cost",
    "shed",
    "curtailed",
    "countertrade",
    "moves",
    *_PHYSICAL,
)
_AC = ("voltages", "angles", "reactive_power", "loading", "relative_loading", "flows", "cut_flows")


def export(result: Any, path: str | Path) -> None:
    """Write the tables of a result to an Excel workbook, or to a folder of CSV files.

    Parameters
    ----------
    result : Result, Redispatch, ACCheck, Comparison or DataFrame
        A redispatch brings its market's tables along.
    path : str or Path
        A name that ends in ``.xlsx``, or else a folder.
    """
    write_tables(result_tables(result), path)


def result_tables(result: Any) -> dict[str, pd.DataFrame]:
    """Return the tables that `export` writes, by name."""
    if isinstance(result, Result):
        lists = {"borders": border_table(result), "binding_limits": binding_limits(result)}
        own = _picked(result, _MARKET) | lists
        details = {name: pd.DataFrame(table) for name, table in result.details.items()}
        return own | {f"details_{k}" if k in own else k: v for k, v in details.items()}
    if isinstance(result, Redispatch):
        own = {f"redispatch_{k}": table for k, table in _picked(result, _REDISPATCH).items()}
        return result_tables(result.market) | own
    if isinstance(result, CaseDispatch):
        return _picked(result, _PHYSICAL)
    if isinstance(result, ACCheck):
        own = {"summary": result.summary().assign(diagnosis=result.diagnosis)} | _picked(
            result, _AC
        )
        if result.redispatch is not None:
            own |= {f"secure_{k}": v for k, v in _picked(result.redispatch, _REDISPATCH).items()}
        return {f"ac_{name}": table for name, table in own.items()}
    if isinstance(result, pz.Comparison):
        return result.tables()
    if isinstance(result, pd.DataFrame):
        return {"table": result}
    raise InputError(
        f"A {type(result).__name__} cannot be exported. Give a Result, a Redispatch, an ACCheck, "
        "a Comparison or a DataFrame."
    )


def _picked(result: Any, names: tuple[str, ...]) -> dict[str, pd.DataFrame]:
    tables = {name: pd.DataFrame(getattr(result, name)) for name in names}
    if len(breaches := getattr(result, "breaches", ())):
        tables["breaches"] = pd.DataFrame(breaches).set_index("snapshot")
    if isinstance(result, Result | Redispatch) and has_toolbox(result):
        tables["actions"] = result.actions.set_index("snapshot")
    if isinstance(result, PricedRedispatch):
        tables |= {"prices": result.prices, "payments": result.payments}
        tables["windfall"] = result.ledger.windfall
    return tables | {"violations": result.violations.set_index("snapshot")}
