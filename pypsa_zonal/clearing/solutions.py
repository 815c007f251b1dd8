"""The solutions of some hours, cut down to what results read and put together."""

from collections.abc import Iterable
from dataclasses import fields

import pandas as pd

from pypsa_zonal.solve.model import Solution


def is_wanted(name: str) -> bool:
    """Leave out the large tables that no result reads."""
    unread = ("Generator-fix", "Kirchhoff", "Bus-pooled", "Curative", "Switch-shift")
    return not name.startswith(unread) and not name.endswith(("-move", "-dropped", "-choice"))


def kept_part(solution: Solution, hours: pd.Index, count: int | None = None) -> Solution:
    """Return the first `count` rows of the tables by snapshot that results read."""

    def kept(frames: dict[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
        return {
            name: frame.iloc[:count]
            for name, frame in frames.items()
            if is_wanted(name) and frame.index.equals(hours)
        }

    return Solution(*map(kept, vars(solution).values()))


def joined(parts: Iterable[Solution], snapshots: pd.Index) -> Solution:
    """Return the solution of all snapshots from those of some."""
    tables: list[dict[str, list[pd.DataFrame]]] = [{} for _ in fields(Solution)]
    for part in parts:
        for pieces, frames in zip(tables, vars(part).values(), strict=True):
            for name, frame in frames.items():
                pieces.setdefault(name, []).append(frame)

    def stacked(pieces: dict[str, list[pd.DataFrame]]) -> dict[str, pd.DataFrame]:
        # PyPSA leaves out what is zero in a whole part, such as spillage without inflow.
        whole = ((name, pd.concat(pieces.pop(name))) for name in list(pieces))
        return {name: frame.reindex(snapshots).fillna(0.0) for name, frame in whole}

    return Solution(*map(stacked, tables))


def spliced(whole: Solution, part: Solution, hours: pd.Index, snapshots: pd.Index) -> Solution:
    """Return the solution of all snapshots, in which `part` takes the place of some `hours`."""
    others = ({k: frame.drop(hours) for k, frame in own.items()} for own in vars(whole).values())
    return joined([part, Solution(*others)], snapshots)
