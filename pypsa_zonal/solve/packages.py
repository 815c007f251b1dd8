"""Parts of a program that are taken or left whole, and must not lose at its prices."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Packages:
    """Positions in a program.

    Attributes
    ----------
    switch, amount : ndarray
        By package: its binary variable, and one with ``ratio·switch ≤ amount ≤ switch``.
    ratio : ndarray
    member, owner : ndarray
        The variables that are zero once a package is left, and that package.
    rivalry : ndarray
        The rows that only choose among packages, and so justify no price.
    """

    switch: np.ndarray
    amount: np.ndarray
    ratio: np.ndarray
    member: np.ndarray
    owner: np.ndarray
    rivalry: np.ndarray

    def part(self, rows: np.ndarray, columns: np.ndarray) -> "Packages | None":
        """Return those among some ascending rows and columns, if any."""
        if not (kept := np.isin(self.switch, columns)).any():
            return None
        own = kept[self.owner]
        return Packages(
            np.searchsorted(columns, self.switch[kept]),
            np.searchsorted(columns, self.amount[kept]),
            self.ratio[kept],
            np.searchsorted(columns, self.member[own]),
            (kept.cumsum() - 1)[self.owner[own]],
            np.flatnonzero(np.isin(rows, self.rivalry)),
        )

    def located(self, columns: np.ndarray, rows: np.ndarray) -> "Packages":
        """Turn labels into positions, given the position of each label."""
        switch, amount, member = (columns[at] for at in (self.switch, self.amount, self.member))
        return Packages(switch, amount, self.ratio, member, self.owner, rows[self.rivalry])
