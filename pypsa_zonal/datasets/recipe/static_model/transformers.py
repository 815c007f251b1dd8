"""Transformers between the levels, and phase shifters in series with the branches they steer."""

import re

import numpy as np
import pandas as pd

from pypsa_zonal.datasets.recipe.assumptions import Recipe
from pypsa_zonal.datasets.recipe.static_model import names
from pypsa_zonal.datasets.recipe.static_model.circuits import (
    NODES,
    every,
    level,
    node,
    station_of,
    without,
)
from pypsa_zonal.datasets.recipe.static_model.ratings import MONTHS, monthly_currents, mva
from pypsa_zonal.datasets.recipe.static_model.rules import RULES

SHIFTS = ["phase_shift_min", "phase_shift_max", "phase_shift_step"]


def units(rows: pd.DataFrame, lines: pd.DataFrame, recipe: Recipe) -> pd.DataFrame:
    """Return the transformers with their nodes, MVA by month, per-unit impedance and shifts."""
    rows = rows.join(monthly_currents(rows))
    levels = rows[["kv0", "kv1"]].apply(level)
    left_out = {
        "that list no reactance or current": ~(rows["x"] > 0) | rows[MONTHS].isna().any(axis=1),
        "to other voltages than 220 and 380 kV": (levels == 0).any(axis=1),
        "of converters": (levels["kv0"] == levels["kv1"]) & ~(rows["theta"].abs() > 0),
    }
    for why, unfit in left_out.items():
        rows = without(rows, unfit, f"transformers {why}", recipe)
    rows = _in_per_unit(rows, recipe).join(_shifts(rows))
    ends = lines.melt(["country"], names.STATIONS)
    # Germany's ties reach Austria's St. Peter, but its transformers stand at its own.
    own = {
        country: sorted(set(e["value"]), key=lambda s: (not s.startswith(country), s))
        for country, e in ends.groupby("country")
    }
    found = [names.station_in(name, own.get(c, ())) for name, c in rows[["name", "country"]].values]
    rows["station"] = pd.Series(found, rows.index, dtype=object)
    rows = without(rows, rows["station"].isna(), "transformers at no known substation", recipe)
    rows = rows.assign(
        bus0=node(rows["station"], level(rows["kv0"])),
        bus1=node(rows["station"], level(rows["kv1"])),
    )
    idle = ~rows[NODES].isin(set(lines[NODES].to_numpy().ravel())).all(axis=1)
    return without(rows, idle, "transformers to a level without lines", recipe)


def _in_per_unit(rows: pd.DataFrame, recipe: Recipe) -> pd.DataFrame:
    """Read each operator's columns in the first way that gives real short-circuit voltages."""
    least, most = RULES["grid"]["short_circuit_voltage"]
    primary, lower = rows["kv0"], rows[["kv0", "kv1"]].min(axis=1)
    as_mva = pd.Series(1000 / np.sqrt(3), rows.index)  # the kV at which an ampere is an MVA
    readings = {  # the voltages at which the current and the impedance are stated
        "": (primary, primary),
        "currents as on the lower side": (lower, primary),
        "currents and impedances as on the lower side": (lower, lower),
        "currents as MVA, and impedances as on the lower side": (as_mva, lower),
    }
    rating_at, impedance_at = primary.copy(), primary.copy()
    for operator, own in rows.groupby("operator"):
        whose = f"The transformers of {operator}"
        for reading, (current, impedance) in readings.items():
            power = mva(own[MONTHS], current[own.index]).mean(axis=1)
            if least <= (own["x"] * power / impedance[own.index] ** 2).median() <= most:
                rating_at.loc[own.index], impedance_at.loc[own.index] = current, impedance
                if reading:
                    recipe.note("mended", f"{whose} are read with {reading}.")
                break
        else:
            recipe.note("assumed", f"{whose} have unlikely reactances, but are taken as listed.")
    ratings = mva(rows[MONTHS], rating_at)
    # Lines are in per unit of their level, so transformers must be too.
    per_unit = ratings.max(axis=1) / level(impedance_at) ** 2
    resistance = rows["r"].clip(lower=0).fillna(0.0)
    return rows.assign(**ratings, x=rows["x"] * per_unit, r=resistance * per_unit)


def _shifts(rows: pd.DataFrame) -> pd.DataFrame:
    """Return the range in degrees of the taps that operators offer as remedial actions."""
    shifts = pd.DataFrame(0.0, rows.index, SHIFTS)
    for row in rows[rows["step"] > 0].itertuples():
        taps = [int(tap) for tap in re.findall(r"[+-]?\d+", row.taps.replace("−", "-"))]
        if len(taps) != 2 or not any(taps) or not abs(row.theta) > 0:
            continue
        farthest = max(map(abs, taps))
        added = farthest * row.step / 100 * np.exp(1j * np.radians(row.theta))
        is_asymmetrical = row.symmetry.lower().startswith("a")
        angle = np.angle(1 + added) if is_asymmetrical else 2 * np.arctan(abs(added) / 2)
        step = abs(np.degrees(angle) / farthest)
        shifts.loc[row.Index] = [min(*taps, 0) * step, max(*taps, 0) * step, step]
    return shifts


def put_in_series(
    transformers: pd.DataFrame, lines: pd.DataFrame, recipe: Recipe
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Give shifters within one level a node of their own, and move their branches there."""
    rules = RULES["shifters"]
    towards = {names.key(s): set(map(names.key, far)) for s, far in rules["towards"].items()}
    branches = pd.concat({"line": lines, "transformer": transformers})[[*NODES, "eic", "twin_eic"]]
    shifters = transformers[transformers["bus0"] == transformers["bus1"]]
    steered: dict[tuple[str, tuple], list[int]] = {}
    guessed = []
    for row, shifter in shifters.iterrows():
        at_node = branches[(branches[NODES] == shifter.bus0).sum(axis=1) == 1]
        far = station_of(at_node["bus0"].where(at_node["bus0"] != shifter.bus0, at_node["bus1"]))
        codes = re.findall(r"\d\dT[\w-]{13}", shifter.comment)
        named = [far[(at_node[["eic", "twin_eic"]] == code).any(axis=1)] for code in codes]
        if named := [ends for ends in named if len(ends)]:
            # A comment may name the lines on both sides of the shifter.
            chosen = [b for ends in named for b in ends.index[ends == named[0].iloc[0]]]
        else:
            wanted = towards.get(names.key_of(shifter.station), ())
            chosen = list(far.index[far.map(names.key_of).isin(wanted)])
            guessed += [row] * bool(chosen)
        if chosen:
            steered.setdefault((shifter.bus0, tuple(sorted(chosen))), []).append(row)

    for number, ((busbar, moved), rows) in enumerate(steered.items()):
        behind, ends = f"{busbar}|{number}", branches.loc[list(moved), NODES]
        branches.loc[list(moved), NODES] = ends.mask(ends == busbar, behind)
        branches.loc[[("transformer", row) for row in rows], "bus1"] = behind
        station = names.key_of(shifters.loc[rows[0], "station"])
        if moved[0][0] == "line" and station in map(names.key, rules["in_series"]):
            for first, second in zip(rows[::2], rows[1::2], strict=False):
                between = f"{behind}.{first}"
                branches.loc[("transformer", first), "bus1"] = between
                branches.loc[("transformer", second), "bus0"] = between
    if guessed:
        text = every(shifters.loc[guessed, "name"])
        recipe.note("assumed", f"The workbook does not say which branches these steer: {text}.")
    lines = lines.assign(**branches.loc[branches.index.isin(["line"], 0), NODES].droplevel(0))
    ends = branches.loc[branches.index.isin(["transformer"], 0), NODES].droplevel(0)
    unplaced = ends["bus0"] == ends["bus1"]
    return without(transformers.assign(**ends), unplaced, "shifters on no line", recipe), lines
