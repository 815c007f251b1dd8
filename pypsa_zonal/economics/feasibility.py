"""The simultaneous feasibility test and the feasibility rule: section 3.2 of the thesis."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from pypsa import Network
from scipy import sparse

from pypsa_zonal.economics.limits import Limits, solve_linear
from pypsa_zonal.economics.rights import Right, Rights, named_rights
from pypsa_zonal.errors import InfeasibleError, InputError
from pypsa_zonal.inputs.preparation import prepare
from pypsa_zonal.results.schedule import OVERLOAD_TOLERANCE
from pypsa_zonal.solve.program import NoSolution

_UNLIMITED = 1e8  # MW


@dataclass(frozen=True, eq=False)
class Feasibility:
    """The outcome of `check_rights`; true if the rights fit.

    Attributes
    ----------
    overloads : DataFrame
        The ``snapshot``, ``kind``, ``name``, ``flow``, ``limit`` and ``overload`` of each limit
        that the worst use of the rights breaks.
    """

    overloads: pd.DataFrame

    @property
    def feasible(self) -> bool:
        """Whether the rights fit in every snapshot."""
        return self.overloads.empty

    def __bool__(self) -> bool:
        return self.feasible

    def __repr__(self) -> str:
        return "The rights fit" if self else f"The rights do not fit\n{self.overloads}"


def check_rights(n: Network, rights: Rights, snapshots: Any = None) -> Feasibility:
    """Test whether the grid could carry all rights at once, however the options are used.

    A right counts as generation at its source and load at its sink. HVDC links are steered to
    suit the rights and taken as lossless. Each option has one route over them, whichever other
    options are used, which errs on the safe side.

    Parameters
    ----------
    n : pypsa.Network
    rights : Right, list of Right, or mapping
    snapshots : optional
        Whose ratings and phase shifts apply. The default is all.
    """
    inputs = prepare(n, snapshots)
    limits = Limits(inputs)
    test = _Test(limits, list(named_rights(inputs, rights).values()), [])
    rows = []
    for hours in test.alike_hours():
        over, under = test.overloads(hours[0])
        for sign, excess, bound in ((1, over, limits.upper), (-1, under, limits.lower)):
            for at in np.flatnonzero(excess > OVERLOAD_TOLERANCE):
                limit = bound[hours[0], at]
                found = (*limits.index[at], limit + sign * excess[at], limit, excess[at])
                rows += [(snapshot, *found) for snapshot in inputs.snapshots[hours]]
    table = pd.DataFrame(rows, columns=["snapshot", "kind", "name", "flow", "limit", "overload"])
    return Feasibility(table.sort_values("snapshot", kind="stable", ignore_index=True))


def award_rights(n: Network, held: Rights, wanted: Rights, snapshots: Any = None) -> list[Right]:
    """Return the largest multiple of `wanted` that fits beside the rights already held.

    This is the feasibility rule of Bushnell and Stoft. If the investment has made the old rights
    infeasible, obligations may come back reversed: the investor must take on the counter-flow.

    Parameters
    ----------
    n : pypsa.Network
        The grid after the investment.
    held, wanted : Right, list of Right, or mapping
    snapshots : optional
        The award fits in each. The default is all.

    Raises
    ------
    InfeasibleError
        If no multiple fits.
    InputError
        If no limit bounds the award.
    """
    inputs = prepare(n, snapshots)
    old, new = (list(named_rights(inputs, rights).values()) for rights in (held, wanted))
    if not any(right.mw for right in new):
        raise InputError("No rights are wanted. Give at least one of more than 0 MW.")
    test = _Test(Limits(inputs), old, new)
    hours = [group[0] for group in test.alike_hours()]
    try:
        multiple = min(test.largest_multiple(hour, test.ceiling) for hour in hours)
        for hour in hours:
            test.largest_multiple(hour, multiple)
    except NoSolution:
        raise InfeasibleError(
            "No multiple of the wanted rights fits beside those held. See with check_rights which "
            "limits the held rights break, and ask for obligations across those."
        ) from None
    if multiple >= test.ceiling * (1 - 1e-9):
        raise InputError("No limit bounds the wanted rights. Give the branches they use a rating.")
    if multiple < 0:
        return [Right(right.sink, right.source, -multiple * right.mw) for right in new]
    return [replace(right, mw=multiple * right.mw + 0.0) for right in new]


class _Test:
    """The linear program of the test.

    The variables are the multiple of the wanted rights, the link flows of all obligations, and
    for each option its link flows and the MW that it adds to each limit when it is used.
    """

    def __init__(self, limits: Limits, held: list[Right], wanted: list[Right]) -> None:
        self.limits = limits
        self.limited = np.isfinite(limits.lower).any(axis=0) | np.isfinite(limits.upper).any(axis=0)
        self.ceiling = _UNLIMITED / (sum(right.mw for right in wanted) or 1.0)
        self.floor = 0.0 if any(right.option for right in wanted) else -self.ceiling
        # A bundle is a pair: what is there in any case, and what grows with the multiple.
        bundles = [[[r for r in rights if not r.option] for rights in (held, wanted)]]
        bundles += [[[right], []] for right in held if right.option]
        bundles += [[[], [right]] for right in wanted if right.option]
        effects = [[self._effect(rights) for rights in bundle] for bundle in bundles]
        loading = np.array([np.column_stack([one[0], other[0]]) for one, other in effects])
        surplus = np.vstack([np.column_stack([one[1], other[1]]) for one, other in effects])

        count, size = len(bundles), int(self.limited.sum())
        by_link = sparse.csr_array(limits.by_link[self.limited])
        each = sparse.eye_array(count, format="csr")
        first, options = each[[0]], each[1:]
        added = sparse.kron(np.ones((1, count - 1)), sparse.eye_array(size))
        # The least flow is that of all rights, less what the options add.
        blocks = [
            [loading[0], sparse.kron(first, by_link), added],
            [loading.sum(axis=0), sparse.kron(np.ones((1, count)), by_link), -added],
            [
                loading[1:].reshape(-1, 2),
                sparse.kron(options, by_link),
                -sparse.eye_array((count - 1) * size),
            ],
            [surplus, sparse.kron(each, -limits.link_export), None],
        ]
        self.matrix = sparse.block_array(blocks, format="csr")
        self.sizes = count * len(limits.links), (count - 1) * size, len(surplus)

    def _effect(self, rights: list[Right]) -> tuple[np.ndarray, np.ndarray]:
        limits = self.limits
        fed, taken = np.zeros((2, len(limits.buses)))
        for right in rights:
            source, sink = limits.buses.get_indexer([right.source, right.sink])
            if limits.system[source] != limits.system[sink]:
                raise InputError(
                    f"No line or link joins {right.source!r} to {right.sink!r}, so no right "
                    "between them is feasible. Leave it out."
                )
            fed[source] += right.mw
            taken[sink] += right.mw
        loading = limits.by_injection @ (fed - taken)
        loading += limits.by_generation @ fed + limits.by_load @ taken
        return loading[self.limited], limits.area @ (fed - taken)

    def alike_hours(self) -> list[np.ndarray]:
        """Group the snapshots that have the same limits."""
        data = np.hstack([self.limits.lower, self.limits.upper, self.limits.offset])
        group = np.unique(data, axis=0, return_inverse=True)[1].ravel()
        return [np.flatnonzero(group == number) for number in range(group.max() + 1)]

    def _ranges(self, hour: int, least: float, most: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the lower and upper bounds of the rows and of the variables."""
        limits, (links, added, balances) = self.limits, self.sizes
        low, high = ((b - limits.offset)[hour, self.limited] for b in (limits.lower, limits.upper))
        none, zero = np.full(len(low), np.inf), np.zeros(balances)
        rows = [
            np.r_[-none, low, np.full(added, -np.inf), zero],
            np.r_[high, none, np.zeros(added), zero],
        ]
        bounds = [
            np.r_[1, least, np.full(links, -np.inf), np.zeros(added)],
            np.r_[1, most, np.full(links + added, np.inf)],
        ]
        return np.array(rows), np.array(bounds)

    def largest_multiple(self, hour: int, most: float) -> float:
        rows, bounds = self._ranges(hour, self.floor, most)
        cost = -np.eye(1, self.matrix.shape[1], 1).ravel()
        return float(solve_linear(self.matrix, tuple(rows), tuple(bounds), cost)[1])

    def overloads(self, hour: int) -> np.ndarray:
        """Return the least MW above and below each limit."""
        rows, bounds = self._ranges(hour, 0.0, 0.0)
        size = int(self.limited.sum())
        relief = sparse.diags_array(np.repeat([-1.0, 1.0], size), shape=(len(rows[0]), 2 * size))
        bounds = np.hstack([bounds, np.repeat([[0], [np.inf]], 2 * size, axis=1)])
        cost = np.r_[np.zeros(self.matrix.shape[1]), np.ones(2 * size)]
        x = solve_linear(sparse.hstack([self.matrix, relief]), tuple(rows), tuple(bounds), cost)
        excess = np.zeros((2, len(self.limited)))
        excess[:, self.limited] = x[self.matrix.shape[1] :].reshape(2, size)
        return excess
