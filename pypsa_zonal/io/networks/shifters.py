"""The columns that tell what a phase shifter can do."""

import pandas as pd

FIXED = {"phase_shift_min": 0.0, "phase_shift_max": 0.0, "phase_shift_taps": ""}


def shift_ranges(angles: pd.Series, branches: pd.Index) -> pd.DataFrame:
    """Return the columns for some branches, from degrees in PyPSA's sign by ``(branch, tap)``.

    A transformer whose taps all have one angle is no phase shifter.
    """
    rows = {}
    for branch, own in angles.groupby(level=0):
        if own.min() < own.max():
            steps = own.droplevel(0).sort_index() + 0.0
            taps = " ".join(f"{int(tap)}:{float(angle)!r}" for tap, angle in steps.items())
            rows[branch] = steps.min(), steps.max(), taps
    fixed = tuple(FIXED.values())
    table = pd.DataFrame([rows.get(branch, fixed) for branch in branches], branches, list(FIXED))
    return table.astype({"phase_shift_min": float, "phase_shift_max": float})
