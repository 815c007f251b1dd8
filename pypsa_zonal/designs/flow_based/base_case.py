"""The market whose flows stand for the operators' forecast: cleared here, or given."""

import warnings
from dataclasses import replace
from typing import TYPE_CHECKING

import pandas as pd
from pypsa import Network

from pypsa_zonal.clearing.settings import Settings
from pypsa_zonal.designs.nodal import Nodal
from pypsa_zonal.designs.ntc_zonal import NTCZonal
from pypsa_zonal.designs.unconstrained import Unconstrained
from pypsa_zonal.errors import BreachWarning, InfeasibleError, InputError, listing
from pypsa_zonal.inputs.shifters import SAME_ANGLE
from pypsa_zonal.market.components import CAPACITIES, active, hourly
from pypsa_zonal.results.acting import turned, turns
from pypsa_zonal.results.result import Result, require_lossless

if TYPE_CHECKING:
    from pypsa_zonal.designs.flow_based.design import FlowBased

# What decides where power goes, apart from the injections.
_WIRING = r"^(bus\d*|x_pu_eff)$"


def base_case(design: "FlowBased", inputs: Network, settings: Settings) -> Result:
    """Return a design's base case on a prepared network."""
    if isinstance(case := design.base_case, Result):
        return _given(inputs, case)
    nodal = Nodal(design.security, remedies=design.shifters)
    named = {"nodal": nodal, "ntc": NTCZonal(), "unconstrained": Unconstrained()}
    case = named[case] if isinstance(case, str) else case
    try:
        with warnings.catch_warnings():
            # `calculated_domain` reports them as those of the base case.
            warnings.simplefilter("ignore", BreachWarning)
            return case.clear(inputs, replace(settings, extra_functionality=None, bidding=None))
    except InfeasibleError as error:
        raise InfeasibleError(
            f"FlowBased has no base case under {case.name}. {error} Or choose another base_case."
        ) from None


def check_given(inputs: Network, base: Result) -> None:
    """Raise an `InputError` unless a result has the snapshots, assets and grid of a network."""
    if not base.design.lossless:
        require_lossless(base, "The base case of FlowBased")
    if len(absent := inputs.snapshots.difference(base.snapshots)):
        raise InputError(f"The base case has no snapshot {listing(absent)}. Clear it for all.")
    for component in (*CAPACITIES, "Load"):
        own, theirs = (active(n, component).filter(regex=_WIRING) for n in (inputs, base.inputs))
        if len(own) + len(theirs) and not own.equals(theirs):
            raise InputError(
                f"The base case was cleared with other {inputs.components[component].list_name} "
                "than the network has, or with those at other buses or impedances. Only zones, "
                "sizes, costs, loads and weather may differ."
            )
    angles = hourly(base.inputs, "Transformer", "phase_shift")
    set_points = angles.sub(turns(base.inputs, base.operation), fill_value=0.0).loc[
        inputs.snapshots
    ]
    moved = ((hourly(inputs, "Transformer", "phase_shift") - set_points).abs() > SAME_ANGLE).any()
    if moved.any():
        raise InputError(
            f"The transformer {listing(moved.index[moved])} has another phase_shift than the base "
            "case was cleared with. Clear that again."
        )


def _given(inputs: Network, base: Result) -> Result:
    """Return a solved base case in the snapshots and the zones of `inputs`."""
    check_given(inputs, base)

    def rows(table: pd.DataFrame) -> pd.DataFrame:
        return table if table.index.equals(inputs.snapshots) else table.loc[inputs.snapshots]

    operation = {name: rows(table) for name, table in base.operation.items()}
    tables = ("flows", "prices", "scheduled_flows", "shadow_prices")
    breaches = base.details.get("breaches")
    return replace(
        base,
        inputs=turned(inputs, turns(inputs, operation)),
        operation=operation,
        **{name: rows(getattr(base, name)) for name in tables},
        details={}
        if breaches is None
        else {"breaches": breaches[breaches["snapshot"].isin(inputs.snapshots)]},
    )
