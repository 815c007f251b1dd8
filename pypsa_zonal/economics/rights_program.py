"""The linear program that fits transmission rights into a grid."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from pypsa import Network
from scipy import sparse

from pypsa_zonal.economics.limits import Limits, solve_linear
from pypsa_zonal.economics.rights import Right
from pypsa_zonal.economics.worst_use import OutagesUnderOptions
from pypsa_zonal.errors import InputError
from pypsa_zonal.grid.criterion import Security
from pypsa_zonal.results.schedule import OVERLOAD_TOLERANCE


class RightsProgram:
    """The rights that are held, and a multiple of those that are wanted.

    The variables are a constant 1, the multiple, the link flows of all obligations, and for each
    option its link flows and the MW that it adds to each limit when it is used. A limit after an
    outage gets its row only once a solution has broken it.
    """

    def __init__(
        self, n: Network, held: list[Right], wanted: list[Right], security: Security | None
    ) -> None:
        self.inputs = n
        self.outages = OutagesUnderOptions(n, security) if security else None
        if self.outages is not None:
            self.outages.require_plain("The feasibility of rights")
        # A bundle is a pair: what is there in any case, and what grows with the multiple.
        self.bundles = [[[r for r in rights if not r.option] for rights in (held, wanted)]]
        self.bundles += [[[right], []] for right in held if right.option]
        self.bundles += [[[], [right]] for right in wanted if right.option]
        self._build(pd.DataFrame(columns=["component", "name", "direction"]))

    def _build(self, enforced: pd.DataFrame) -> None:
        self.enforced = enforced
        self.limits = limits = Limits(self.inputs, enforced)
        self.limited = np.isfinite(limits.lower).any(axis=0) | np.isfinite(limits.upper).any(axis=0)
        effects = [[self._effect(rights) for rights in bundle] for bundle in self.bundles]
        self.loading = np.array([np.column_stack([one[0], other[0]]) for one, other in effects])
        surplus = np.vstack([np.column_stack([one[1], other[1]]) for one, other in effects])

        loading = self.loading[:, self.limited]
        count, size = len(self.bundles), int(self.limited.sum())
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
        return loading, limits.area @ (fed - taken)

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

    def multiple(self, hour: int, least: float, most: float, largest: bool = True) -> float:
        """Return the largest or the smallest multiple that fits, or raise `NoSolution`."""

        def solve() -> np.ndarray:
            rows, bounds = self._ranges(hour, least, most)
            cost = np.eye(1, self.matrix.shape[1], 1).ravel() * (-1 if largest else 1)
            return solve_linear(self.matrix, tuple(rows), tuple(bounds), cost)

        return float(self._securely(hour, solve)[0][1])

    def overloads(self, hour: int) -> list[tuple]:
        """Return kind, name, flow, limit and overload, with the links steered to the least sum."""
        x, worst = self._securely(hour, lambda: self._relieved(hour))
        limits, found = self.limits, []
        excess = np.zeros((2, len(self.limited)))
        excess[:, self.limited] = (self._relief() @ x[self.matrix.shape[1] :]).reshape(2, -1)
        intact = excess[:, : len(self.limited) - len(self.enforced)]
        for sign, side, bound in zip((1, -1), intact, (limits.upper, limits.lower), strict=True):
            for at in np.flatnonzero(side > OVERLOAD_TOLERANCE):
                limit = bound[hour, at]
                found.append((*limits.index[at], limit + sign * side[at], limit, side[at]))
        for name, flow, limit in zip(worst.index, worst["flow"], worst["limit"], strict=True):
            if flow - limit > OVERLOAD_TOLERANCE:
                found.append(("Contingency", name, flow, limit, flow - limit))
        return found

    def _relief(self) -> sparse.csr_array:
        """Return the upper and the lower limits by the variables that relieve them.

        The outages that overload one branch in one direction share one, so only the worst counts.
        """
        shared = self.enforced.groupby(["component", "name", "direction"]).ngroup().to_numpy(int)
        own = int(self.limited.sum()) - len(shared)
        one_side = sparse.eye_array(own + len(shared), format="csr")[np.r_[:own, own + shared]]
        return sparse.block_diag([one_side, one_side], format="csr")

    def _relieved(self, hour: int) -> np.ndarray:
        (rows, bounds), size = self._ranges(hour, 0.0, 0.0), int(self.limited.sum())
        sides = sparse.diags_array(np.repeat([-1.0, 1.0], size), shape=(len(rows[0]), 2 * size))
        matrix = sparse.hstack([self.matrix, sides @ self._relief()])
        bounds = np.hstack([bounds, np.repeat([[0], [np.inf]], 2 * size, axis=1)])
        cost = np.r_[np.zeros(self.matrix.shape[1]), np.ones(2 * size)]
        return solve_linear(matrix, tuple(rows), tuple(bounds), cost)

    def _securely(
        self, hour: int, solve: Callable[[], np.ndarray]
    ) -> tuple[np.ndarray, pd.DataFrame]:
        """Solve until each branch's worst outage has its row; return the overloads left too."""
        if self.outages is None:
            return solve(), pd.DataFrame(columns=["flow", "limit"])
        while True:
            x, limits, size = solve(), self.limits, len(self.limits.ends)
            on_links = x[2 : 2 + self.sizes[0]].reshape(len(self.bundles), -1)
            flows = self.loading[:, :size] @ x[:2] + on_links @ limits.by_link[:size].T
            firm = flows[0] + limits.offset[hour, :size]
            worst = self.outages.worst_use(hour, firm, flows[1:], OVERLOAD_TOLERANCE / 10)
            if (new := worst.drop(self.enforced.index, errors="ignore")).empty:
                return x, worst
            self._build(pd.concat([self.enforced, new]) if len(self.enforced) else new)
