"""Builders for redispatch: moves away from a schedule, and net positions."""

import pandas as pd
from pypsa import Network

from pypsa_zonal.constraints.grid import flow_terms
from pypsa_zonal.constraints.terms import (
    add_constraint,
    add_variables,
    avoid,
    entries,
    prefer_small,
    rows_of,
    weighted_sum,
)
from pypsa_zonal.grid.physics import incidence, islands
from pypsa_zonal.inputs.borders import ties


def define_moves(
    n: Network, snapshots: pd.Index, variable: str, schedule: pd.DataFrame, effort: float = 1.0
) -> None:
    """Measure how far a variable moves from `schedule`, and break ties towards the least move.

    ``{variable}_down ≥ max(0, schedule − x)`` is the down-regulation in MW, so the up-regulation
    is ``x − schedule + down``. `effort` weighs these MW against those of other variables.
    """
    assets, down = schedule.columns.rename("name"), f"{variable}_down"
    if assets.empty:
        return
    add_variables(n, snapshots, down, assets, lower=0)
    # A unit in kW moves a thousandth of a MW at a time.
    static = n.components[variable.partition("-")[0]].static
    size = static.get("sign", pd.Series(1.0, static.index))[assets].abs()
    terms = {variable: entries(assets, assets, size), down: entries(assets, assets, 1.0)}
    lhs = weighted_sum(n, assets, terms)
    add_constraint(n, f"{variable}-move", lhs, ">=", rows_of(schedule * size))
    prefer_small(n, variable, effort * size)
    prefer_small(n, down, pd.Series(2 * effort, assets))


def define_net_positions(
    n: Network, snapshots: pd.Index, flows: pd.DataFrame, countertrade: bool = False
) -> None:
    """Keep each zone's net export at what it is under `flows`.

    Equation 17 of the hybrid paper, with shedding and curtailment counted as its tables 6 and 7
    show. A link is metered at its ``bus0``. With `countertrade`, the export may change by
    ``Zone-more − Zone-less``, which `redispatch` keeps as small as it can.
    """
    ends = ties(n).set_axis(["bus0", "bus1"], axis=1)
    if ends.empty:
        return
    zones = pd.Index(sorted({*ends["bus0"], *ends["bus1"]}), name="zone")
    # Fixed exports of connected zones add up to zero, so one of them needs no constraint.
    needed = pd.Series(islands(zones, ends)).duplicated().to_numpy() | countertrade
    export, zones = incidence(zones, ends)[needed], zones[needed]
    positions = pd.DataFrame(flows[ends.index].to_numpy() @ export.T, flows.index, zones)
    terms = dict(flow_terms(export, zones, ends.index))
    for variable, sign in {"Zone-more": -1.0, "Zone-less": 1.0}.items() if countertrade else ():
        add_variables(n, snapshots, variable, zones, lower=0)
        avoid(n, variable, pd.Series(1.0, zones))
        terms[variable] = entries(zones, zones, sign)
    add_constraint(n, "Zone-net_position", weighted_sum(n, zones, terms), "=", rows_of(positions))
