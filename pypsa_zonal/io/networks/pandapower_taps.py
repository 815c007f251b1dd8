"""The ranges of a pandapower net's phase shifters, from its own model at each tap."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from pypsa_zonal.io.networks import limits
from pypsa_zonal.io.networks.shifters import shift_ranges

_CHANGERS = [("trafo", "tap"), ("trafo", "tap2"), ("trafo3w", "tap")]
_HELD = ["r", "x", "tap_ratio"]


def phase_ranges(
    net: Any, model: Callable[[], pd.DataFrame], present: pd.DataFrame
) -> pd.DataFrame:
    """Return the range columns for the branches of `present`, which `model` builds from `net`.

    Only a tap changer that moves nothing but the angle has a range, which is then exact.
    """
    angles: dict[tuple[str, int], float] = {}
    for kind, tap in _CHANGERS:
        table = net[kind]
        ends = _ends(table, tap)
        if ends.empty:
            continue
        steps = int((ends["high"] - ends["low"]).max()) + 1
        limits.require_count(steps, limits.PANDAPOWER_TAPS, "taps on one transformer", "The net")
        index_of = pd.Series(ends.index, [f"{kind} {index}" for index in ends.index])
        own = present["source"].map(index_of).dropna().astype(ends.index.dtype)
        before = table[f"{tap}_pos"].copy()
        found: dict[tuple[str, int], float] = {}
        exact = pd.Series(True, own.index)
        for step in range(steps):
            positions = (ends["low"] + step).clip(upper=ends["high"])
            table.loc[ends.index, f"{tap}_pos"] = positions
            moved = model().loc[own.index]
            exact &= np.isclose(moved[_HELD], present.loc[own.index, _HELD], 1e-12, 0).all(axis=1)
            keys = zip(own.index, positions[own].astype(int), strict=True)
            found |= dict(zip(keys, moved["phase_shift"], strict=True))
        table[f"{tap}_pos"] = before
        # Of two phase tap changers on one transformer, the second stays where it is.
        exact &= ~exact.index.isin([name for name, _ in angles])
        angles |= {key: angle for key, angle in found.items() if exact[key[0]]}
    return shift_ranges(pd.Series(angles, dtype=float), present.index)


def _ends(table: pd.DataFrame, tap: str) -> pd.DataFrame:
    """Return the lowest and highest position of the tap changers that may be of this kind."""
    columns = table.reindex(columns=[f"{tap}_{name}" for name in ("changer_type", "min", "max")])
    kind, low, high = (column for _, column in columns.items())
    tabled = table.get(f"{tap}_dependency_table", pd.Series(False, table.index)).eq(True)
    ends = pd.DataFrame({"low": low, "high": high}).astype(float)
    return ends[(kind.isin(["Ideal"]) | tabled) & (ends["low"] < ends["high"])]
