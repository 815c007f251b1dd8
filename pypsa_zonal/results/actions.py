"""The list of an outcome's remedial actions."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from pypsa_zonal.grid.criterion import Security
from pypsa_zonal.grid.operation import sum_by, terminal_power
from pypsa_zonal.inputs.shifters import SAME_ANGLE, shifters
from pypsa_zonal.inputs.terminals import supply_terminals, terminals
from pypsa_zonal.market.components import by_component, hourly, is_link, names_of
from pypsa_zonal.results.acting import opening_costs, shifting_costs, turns
from pypsa_zonal.results.after_outages import AfterOutages
from pypsa_zonal.results.schedule import OVERLOAD_TOLERANCE, Schedule

KINDS = {"Transformer": "phase shift", "Link": "HVDC", "Generator": "unit", "StorageUnit": "unit"}
_NAMES = ["outage_component", "outage", "kind", "component", "name"]
_FIGURES = ["before", "after", "change", "tap", "cost"]


def action_table(
    outcome: Schedule, market: Schedule | None, security: Security | None
) -> pd.DataFrame:
    """Return a row for each action; with a `market`, for each move away from its schedule too."""
    parts = [
        _shifts(outcome),
        _openings(outcome),
        *(() if market is None else _moves(outcome, market)),
    ]
    if security is not None and security.curative:
        parts.append(_curative(outcome, security))
    empty = pd.DataFrame(columns=["hour", *_NAMES, *_FIGURES])
    table = pd.concat([part for part in parts if len(part)] or [empty]).reindex(
        columns=empty.columns
    )
    table = table.astype(dict.fromkeys(_FIGURES, float)).assign(change=lambda t: t.after - t.before)
    table[_NAMES] = table[_NAMES].astype(object).where(table[_NAMES].notna(), "")
    table = table.sort_values(
        ["hour", "outage_component", "outage"], kind="stable", ignore_index=True
    )
    table.insert(0, "snapshot", outcome.snapshots[table.pop("hour").to_numpy(int)])
    return table


def _rows(kind: str, acted: pd.DataFrame, **figures: pd.DataFrame) -> pd.DataFrame:
    """Return the figures, all by snapshot and ``(component, name)``, where something `acted`."""
    hour, at = np.nonzero(acted.to_numpy())
    own = {name: np.asarray(table, float)[hour, at] for name, table in figures.items()}
    component, name = (acted.columns.get_level_values(level)[at] for level in (0, 1))
    return pd.DataFrame({"hour": hour, "kind": kind, "component": component, "name": name, **own})


def _shifts(outcome: Schedule) -> pd.DataFrame:
    n, by = outcome.inputs, turns(outcome.inputs, outcome.operation)
    after = outcome.phase_shifts[by.columns]
    return _rows(
        KINDS["Transformer"],
        by_component({"Transformer": by.abs() > SAME_ANGLE}),
        before=(after - by).round(12),
        after=after,
        tap=shifters(n).tap_numbers(after),
        cost=shifting_costs(n, outcome.operation),
    )


def _openings(outcome: Schedule) -> pd.DataFrame:
    opened = outcome.opened
    cost = opening_costs(outcome.inputs, outcome.operation)
    return _rows("opening", opened, before=opened, after=~opened, cost=cost)


def _moves(outcome: Schedule, market: Schedule) -> Iterator[pd.DataFrame]:
    n, dearer = outcome.inputs, outcome.asset_costs - market.asset_costs
    supplying = terminals(n)[supply_terminals(n)]
    owner, units = pd.MultiIndex.from_frame(supplying[["component", "name"]]).factorize()

    def fed(schedule: Schedule) -> pd.DataFrame:
        power = terminal_power(n, schedule.operation)
        by_unit = sum_by(power, pd.Series(owner, supplying.index), pd.RangeIndex(len(units)))
        return by_unit.set_axis(units, axis=1)

    def carried(schedule: Schedule) -> pd.DataFrame:
        return schedule.flows.loc[:, is_link(schedule.flows.columns)]

    for kind, read in {KINDS["Link"]: carried, KINDS["Generator"]: fed}.items():
        before, after = read(market), read(outcome)
        cost = dearer.reindex(columns=after.columns, fill_value=0.0)
        moved = (after - before).abs() > OVERLOAD_TOLERANCE
        yield _rows(kind, moved, before=before, after=after, cost=cost)


def _curative(outcome: Schedule, security: Security) -> pd.DataFrame:
    study, n = AfterOutages(outcome, security), outcome.inputs
    if not (found := list(study.cures())):
        return pd.DataFrame()
    controls, (hour, outage, cures) = study.room.controls, zip(*found, strict=True)
    before = pd.DataFrame(study.room.levels[list(hour)], columns=controls.index)
    after = before + np.array([cure.moves for cure in cures])
    tap, cost, size = before * np.nan, 0 * before, pd.Series(1.0, controls.index)
    for component in controls.index.unique(0):
        names, own = names_of(controls.index, component), controls.index.get_locs([component])
        old, new = (table.iloc[:, own].set_axis(names, axis=1) for table in (before, after))
        if component == "Transformer":
            tap.iloc[:, own] = controls.shifters.tap_numbers(new)
            cost.iloc[:, own] = controls.shifters.costs(old, new, list(controls.taps))
            continue
        for attribute, power in {"marginal_cost": 1, "marginal_cost_quadratic": 2}.items():
            bids = hourly(n, component, attribute, names).to_numpy()[list(hour)]
            ends = (p.clip(lower=0) if component == "StorageUnit" else p for p in (new, old))
            cost.iloc[:, own] += np.subtract(*(bids * p.to_numpy() ** power for p in ends))
        if component != "Link":
            size.iloc[own] = n.components[component].static["sign"][names].to_numpy()
    before, after = before * size, after * size
    acted = (after - before).abs() > SAME_ANGLE
    table = _rows("", acted, before=before, after=after, tap=tap, cost=cost)
    lost = study.outages.elements[np.array(outage)[table["hour"]]]
    return table.assign(
        hour=np.array(hour)[table["hour"]],
        kind=table["component"].map(KINDS),
        outage_component=lost.get_level_values(0),
        outage=lost.get_level_values(1),
    )
