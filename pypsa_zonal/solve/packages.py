"""Parts of a program that are taken or left whole, and must not lose at its prices."""

from dataclasses import dataclass, replace

import numpy as np


@dataclass(frozen=True, eq=False)
class Packages:
    """Positions in a program, and what lies there.

    Attributes
    ----------
    switch, amount, ratio : ndarray
        By package: its binary variable, and one with ``ratio·switch ≤ amount ≤ switch``.
    member, owner, step, least, most : ndarray
        By member: a variable between ``least·amount`` and ``most·amount`` of its owner, in a step.
    inner, family, rivalry : ndarray
        The rows that say all that; those by which one package needs another; and those that only
        choose among packages, and so justify no price.
    """

    switch: np.ndarray
    amount: np.ndarray
    ratio: np.ndarray
    member: np.ndarray
    owner: np.ndarray
    step: np.ndarray
    least: np.ndarray
    most: np.ndarray
    inner: np.ndarray
    family: np.ndarray
    rivalry: np.ndarray

    def total(self, by_member: np.ndarray) -> np.ndarray:
        """Add up by package."""
        return np.bincount(self.owner, by_member, len(self.switch))

    def part(self, rows: np.ndarray, columns: np.ndarray) -> "Packages | None":
        """Return those among some ascending rows and columns, if any."""
        if not (kept := np.isin(self.switch, columns)).any():
            return None
        own = kept[self.owner]
        values = {"ratio": self.ratio[kept], "owner": (kept.cumsum() - 1)[self.owner[own]]}
        values |= {name: getattr(self, name)[own] for name in ("step", "least", "most")}
        for name, chosen in {"switch": kept, "amount": kept, "member": own}.items():
            values[name] = np.searchsorted(columns, getattr(self, name)[chosen])
        for name in ("inner", "family", "rivalry"):
            values[name] = np.flatnonzero(np.isin(rows, getattr(self, name)))
        return Packages(**values)

    def located(self, columns: np.ndarray, rows: np.ndarray) -> "Packages":
        """Turn labels into positions, given the position of each label."""
        moved = {name: columns[getattr(self, name)] for name in ("switch", "amount", "member")}
        moved |= {name: rows[getattr(self, name)] for name in ("inner", "family", "rivalry")}
        return replace(self, **moved)
