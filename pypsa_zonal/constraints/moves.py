"""Builders for redispatch: moves away from a schedule, and net positions."""

import pandas as pd
from pypsa import Network

from pypsa_zonal.constraints.grid import flow_terms
from pypsa_zonal.constraints.terms import (
    Hourly,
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
    if (assets := schedule.columns.rename("name")).empty:
        return
    # A unit in kW moves a thousandth of a MW at a time.
    static = n.components[variable.partition("-")[0]].static
    size = static.get("sign", pd.Series(1.0, static.index))[assets].abs().set_axis(assets)
    define_least_move(n, snapshots, variable, size, rows_of(schedule * size), effort)


def define_least_move(
    n: Network,
    snapshots: pd.Index,
    variable: str,
    size: pd.Series,
    start: Hourly | float,
    effort: pd.Series | float,
) -> None:
    """Hold ``down ≥ max(0, start − size·x)``, and prefer a small ``size·x + 2·down``."""
    names, down = size.index, f"{variable}_down"
    add_variables(n, snapshots, down, names, lower=0)
    terms = {variable: entries(names, names, size), down: entries(names, names, 1.0)}
    add_constraint(n, f"{variable}-move", weighted_sum(n, names, terms), ">=", start)
    prefer_small(n, variable, effort * size)
    prefer_small(n, down, 2 * effort * pd.Series(1.0, names))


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
