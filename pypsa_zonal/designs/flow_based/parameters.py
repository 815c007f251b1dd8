"""The checks of `FlowBased`'s parameters."""

from collections.abc import Mapping
from numbers import Integral
from typing import TYPE_CHECKING

import pandas as pd

from pypsa_zonal.clearing.design import Design
from pypsa_zonal.errors import InputError, listing, require_known
from pypsa_zonal.grid.criterion import require_truth
from pypsa_zonal.grid.shift_keys import check_shift_keys
from pypsa_zonal.market.published import ram_column
from pypsa_zonal.market.store import finite_number
from pypsa_zonal.results.result import Result

if TYPE_CHECKING:
    from pypsa_zonal.designs.flow_based.design import FlowBased

_SHARES = ("threshold", "reliability_margin", "min_ram", "min_trade")


def check_parameters(design: "FlowBased") -> None:
    """Raise an `InputError` for a parameter that is wrong on any network."""
    check_shift_keys(design.shift_keys)
    for name in _SHARES:
        share = getattr(design, name)
        is_off = share is None and name.startswith("min_")
        if not is_off and not 0 <= finite_number(share, name) <= 1:
            raise InputError(f"{name} is {share:g}. Give a share from 0 to 1.")
    count = design.outages_per_branch
    if count is not None and not (isinstance(count, Integral) and count > 0):
        raise InputError(f"outages_per_branch is {count!r}. Give a positive integer, or None.")
    if not isinstance(design.base_case, Design | Result):
        known = ["nodal", "ntc", "unconstrained"]
        require_known([str(design.base_case)], known, "base case", "FlowBased")
    require_known([str(design.outside)], ["market", "forecast"], "choice", "The option outside")
    require_known([str(design.income)], ["exchanges", "physical"], "choice", "The option income")
    require_truth(design.shifters, "shifters")
    if design.shifters and design.base_case != "nodal":
        raise InputError("Only the base case 'nodal' takes shifters. Leave out one of the two.")
    if design.ptdf is not None or design.ram is not None:
        _check_published(design)


def _check_published(design: "FlowBased") -> None:
    has_ram = isinstance(design.ram, Mapping | pd.Series | pd.DataFrame)
    table = design.ptdf if isinstance(design.ptdf, pd.DataFrame) else None
    if table is None or not (has_ram or (design.ram is None and ram_column(table) is not None)):
        hint = " Open a file with read_domain."
        hint = hint if table is None else f" The columns are {listing(table.columns, 8)}."
        raise InputError(
            "A published domain needs ptdf, a DataFrame of elements by hubs, and a RAM for each "
            f"element, either in its column 'ram' or as the table ram.{hint}"
        )
    for name in ("shift_keys", *_SHARES, "base_case", "outside", "shifters"):
        value, default = getattr(design, name), getattr(type(design), name)
        if not (isinstance(value, type(default)) and value == default):
            raise InputError(f"A published domain is used as it is. Leave out {name}.")
