"""Lines, tie lines, boundary lines and transformers as one table of per-unit π-branches.

In PowSyBl each is an ideal transformer of ratio ``rho`` and angle ``alpha`` at its first end,
followed by the admittance ``y0``, the impedance ``z`` and the admittance ``y1``.
"""

import numpy as np
import pandas as pd

from pypsa_zonal.grid.physics import islands
from pypsa_zonal.io.networks.operators.buses import Buses
from pypsa_zonal.io.networks.operators.ratings import SIDES, ratings
from pypsa_zonal.io.networks.operators.source import Source, labels, stacked
from pypsa_zonal.io.networks.shifters import FIXED, shift_ranges

BASE_MVA = 100.0
_LEAST_REACTANCE = 1e-6  # per unit
_PLAIN = {"rho": 1.0, "alpha": 0.0, "y1": 0j, "is_transformer": False, **FIXED}


def read_branches(
    source: Source, buses: Buses, points: pd.Series
) -> tuple[pd.DataFrame, pd.Series]:
    """Return the table that `add_branches` takes, and by bus the admittance that it cannot hold.

    `points` has the bus at the outer end of each unpaired boundary line.
    """
    parts = [
        _lines(source, buses),
        _tie_lines(source, buses, points),
        _boundary_lines(source, buses, points),
        _transformers(source, buses),
        *_windings(source, buses),
    ]
    table = stacked(
        [part.assign(**{k: v for k, v in _PLAIN.items() if k not in part}) for part in parts]
    )
    kv0, kv1 = (table[end].map(buses.table["v_nom"]) for end in ("bus0", "bus1"))
    table = _with_least_shunts(table, kv1 / kv0)
    ohms, tap = kv1**2 / BASE_MVA, kv1 / kv0 / table["rho"]
    z, y0, y1 = table["z"] / ohms, table["y0"] * ohms, table["y1"] * ohms
    shorted = table["on0"] & table["on1"] & (table["bus0"] == table["bus1"])
    active = table["on0"] & table["on1"] & ~shorted
    source.leave_out("Closed switches join its ends, so it is inactive", table.index[shorted])
    source.leave_out(
        "No set of its limits is selected, so the lowest holds", table.index[table["unselected"]]
    )

    # PyPSA's branches have equal halves, and one that is open at an end draws nothing there.
    only0, only1 = table["on0"] & ~table["on1"], table["on1"] & ~table["on0"]
    at0 = (y0 - y1) / 2 * active + (y0 + y1 / (1 + z * y1)) * only0
    at1 = (y1 - y0) / 2 * active + (y1 + y0 / (1 + z * y0)) * only1
    rest = pd.concat([at0 / tap**2, at1]).groupby(np.r_[table["bus0"], table["bus1"]]).sum()

    z, y = z.to_numpy(complex), (y0 + y1).to_numpy(complex)
    kept = ["bus0", "bus1", "s_nom", "temporary_rating", "is_transformer", "source", *FIXED]
    branches = table[kept].assign(
        r=z.real, x=z.imag, g=y.real, b=y.imag, tap_ratio=tap, phase_shift=0.0 - table["alpha"]
    )
    branches["active"] = active
    undefined = _undefined(branches[active], buses.table.index)
    branches.loc[undefined, "x"] = _LEAST_REACTANCE
    source.leave_out(
        f"It has no reactance, in a loop or with a tap, and gets {_LEAST_REACTANCE:g} per unit",
        undefined,
    )
    return branches, rest * BASE_MVA


def _with_least_shunts(table: pd.DataFrame, step: pd.Series) -> pd.DataFrame:
    """Restate lines between two nominal voltages with a ratio, if their shunts stand for one.

    PSS/E's lines are per unit, and pypowsybl turns their ratio into large shunts.
    """
    lines = table[~table["is_transformer"] & (step != 1) & (table["z"] != 0)]
    rho, series = step[lines.index], 1 / lines["z"]
    y0 = (lines["y0"] + series) / rho**2 - series / rho
    y1 = lines["y1"] + series - series / rho
    better = y0.abs() + y1.abs() < lines["y0"].abs() + lines["y1"].abs()
    restated = lines.assign(rho=rho, z=lines["z"] * rho, y0=y0, y1=y1)[better]
    return (
        pd.concat([table.drop(restated.index), restated]).loc[table.index]
        if better.any()
        else table
    )


def _undefined(branches: pd.DataFrame, buses: pd.Index) -> pd.Index:
    """Return the branches without reactance whose flows the load flows could not tell."""
    couplers = branches[branches["x"] == 0]
    group = islands(buses, couplers)
    own = group[buses.get_indexer(couplers["bus0"])]
    looped = (np.bincount(own, minlength=len(buses))[own] >= np.bincount(group)[own]).astype(bool)
    turning = (couplers["phase_shift"] != 0) | (couplers["phase_shift_taps"] != "")
    return couplers.index[looped | turning | (couplers["tap_ratio"] != 1)]


def _ends(
    source: Source, buses: Buses, *ends: tuple[pd.DataFrame, str], index: pd.Index | None = None
) -> pd.DataFrame:
    """Return the buses and ratings of branches, from the table and the side at each end."""
    index = ends[0][0].index if index is None else index
    columns: dict[str, pd.Series] = {}
    limited = []
    for number, (table, side) in enumerate(ends):
        bus, connected = (part.set_axis(index) for part in buses.at(table, side))
        columns |= {f"bus{number}": bus, f"on{number}": connected}
        limited.append((pd.Series(table.index, index), side, bus.map(buses.table["v_nom"])))
    return ratings(source, *limited).assign(**columns)


def _complex(table: pd.DataFrame, pattern: str, parts: str) -> np.ndarray:
    real, imaginary = (table[pattern.format(part)].to_numpy(float) for part in parts)
    return real + 1j * imaginary


def _lines(source: Source, buses: Buses) -> pd.DataFrame:
    lines = source["lines"]
    return _ends(source, buses, (lines, "1"), (lines, "2")).assign(
        name=labels(lines),
        z=_complex(lines, "{}", "rx"),
        y0=_complex(lines, "{}1", "gb"),
        y1=_complex(lines, "{}2", "gb"),
    )


def _tie_lines(source: Source, buses: Buses, points: pd.Series) -> pd.DataFrame:
    ties = source["tie_lines"]
    ties = ties[~ties["boundary_line1_id"].isin(points.index)]
    halves = ties[["boundary_line1_id", "boundary_line2_id"]].to_numpy(object)
    if source.is_unordered:
        halves = np.array(sorted(map(sorted, halves)), object).reshape(-1, 2)
    one, other = (source["boundary_lines"].loc[ids] for ids in halves.T)
    if source.is_unordered:
        names = [
            " + ".join(dict.fromkeys(pair)) for pair in zip(one["name"], other["name"], strict=True)
        ]
        ties = pd.DataFrame({"name": names}, [" + ".join(pair) for pair in halves], dtype=object)
    return _ends(source, buses, (one, ""), (other, ""), index=ties.index).assign(
        name=labels(ties),
        z=_complex(one, "{}", "rx") + _complex(other, "{}", "rx"),
        y0=_complex(one, "{}", "gb"),
        y1=_complex(other, "{}", "gb"),
    )


def _boundary_lines(source: Source, buses: Buses, points: pd.Series) -> pd.DataFrame:
    lines = source["boundary_lines"].loc[points.index]
    return _ends(source, buses, (lines, "")).assign(
        name=labels(lines),
        bus1=points,
        on1=True,
        z=_complex(lines, "{}", "rx"),
        y0=_complex(lines, "{}", "gb"),
    )


def _transformers(source: Source, buses: Buses) -> pd.DataFrame:
    table = source["2_windings_transformers"]
    ends = _ends(source, buses, (table, "1"), (table, "2"))
    return ends.assign(**_at_present_tap(source, table, "", labels(table)))


def _windings(source: Source, buses: Buses) -> list[pd.DataFrame]:
    table = source["3_windings_transformers"]
    if table.empty:
        return []
    names, legs = labels(table), {side: _ends(source, buses, (table, side)) for side in "123"}
    star = buses.add_beside(names + " star", legs["1"]["bus0"], v_nom=table["rated_u0"].to_numpy())
    return [
        ends.assign(
            bus1=star, on1=True, **_at_present_tap(source, table, side, names + f" leg {side}")
        )
        for side, ends in legs.items()
    ]


def _at_present_tap(source: Source, table: pd.DataFrame, side: str, names: pd.Series) -> dict:
    steps = source["phase_tap_changer_steps"]
    steps = steps[steps.index.get_level_values(0).isin(table.index)]
    steps = steps[steps["side"] == SIDES[side]] if side else steps
    ranges = shift_ranges(-steps["alpha"], table.index)
    varying = (steps[["rho", "x"]].groupby(level=0).nunique() > 1).any(axis=1)
    source.leave_out(
        "Its ratio or reactance changes with the phase tap, and stays that of the present one",
        names[varying.index[varying]],
    )
    return {
        "name": names,
        "is_transformer": True,
        "rho": table[f"rho{side}"],
        "alpha": table[f"alpha{side}"],
        "z": _complex(table, f"{{}}{side}_at_current_tap", "rx"),
        "y0": _complex(table, f"{{}}{side}_at_current_tap", "gb"),
        **ranges,
    }
