"""A nonlinear program in named blocks, built once and solved by Ipopt for changing data."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy.sparse as sp

from pypsa_zonal.ac.opf.stopping import stopper
from pypsa_zonal.compat.extras import require
from pypsa_zonal.errors import InputError

Bounds = tuple[np.ndarray | float, np.ndarray | float]
Blocks = dict[str, np.ndarray]

_IPOPT = {
    "print_level": 0,
    "sb": "yes",
    "tol": 1e-8,
    "constr_viol_tol": 1e-8,
    "acceptable_constr_viol_tol": 1e-6,
    "acceptable_dual_inf_tol": 1e-4,
    "acceptable_compl_inf_tol": 1e-5,
    "bound_relax_factor": 1e-10,
    "honor_original_bounds": "yes",
    "max_iter": 300,
    "mu_strategy": "adaptive",
    # The price cap would otherwise let the barrier grow until the first steps go nowhere.
    "mu_max": 1.0,
}


@dataclass
class Data:
    """What one solve needs, by block name. A block without bounds is free."""

    parameters: Blocks = field(default_factory=dict)
    bounds: dict[str, Bounds] = field(default_factory=dict)
    start: Blocks = field(default_factory=dict)


@dataclass(frozen=True)
class Point:
    """Where Ipopt stopped: the values and multipliers of all variables and constraints.

    A multiplier is the fall of the objective for one more unit of the block's bound.
    """

    status: str
    cost: float
    values: Blocks
    multipliers: Blocks
    data: Data

    @property
    def optimal(self) -> bool:
        """Whether this is a local optimum."""
        return self.status in ("Solve_Succeeded", "Solved_To_Acceptable_Level")


class Program:
    """Add variables, parameters, constraints and costs, then `solve` any number of times."""

    def __init__(self, ipopt_options: dict[str, Any]) -> None:
        self.ipopt_options = ipopt_options
        self.casadi = require("casadi", "An AC optimal power flow")
        self.variables: dict[str, Any] = {}
        self.parameters: dict[str, Any] = {}
        self.constraints: dict[str, Any] = {}
        self.objective = self.casadi.MX(0)
        self._solvers: dict[bool, Any] = {}
        self._stopper = stopper(self.casadi, ipopt_options.get("max_wall_time"))

    def variable(self, name: str, size: int) -> Any:
        """Add a vector of variables."""
        return self.variables.setdefault(name, self.casadi.MX.sym(name, size))

    def parameter(self, name: str, size: int) -> Any:
        """Add a vector of numbers that each solve supplies."""
        return self.parameters.setdefault(name, self.casadi.MX.sym(name, size))

    def times(self, matrix: sp.spmatrix, vector: Any) -> Any:
        """Multiply a vector expression by a constant sparse matrix."""
        columns = sp.csc_matrix(matrix, dtype=float)
        columns.sum_duplicates()
        pattern = self.casadi.Sparsity(
            *columns.shape, columns.indptr.tolist(), columns.indices.tolist()
        )
        return self.casadi.mtimes(self.casadi.DM(pattern, columns.data), vector)

    def take(self, vector: Any, positions: np.ndarray) -> Any:
        """Pick entries of a vector expression, as a column whatever the sizes."""
        return vector[positions.tolist(), 0]

    def solve(self, data: Data, retry: bool = True) -> Point:
        """Run Ipopt, and if it fails once more with the slower, monotone barrier update."""
        point = self._run(data, cautious=False)
        final = point.optimal or not retry or point.status == "Maximum_WallTime_Exceeded"
        return point if final else self._run(data, cautious=True)

    def gradient(self, point: Point, weights: Blocks) -> Blocks:
        """Return the gradient of a weighted sum of constraints, by variable."""
        found = self._solver(False).get_function("nlp_grad")(
            x=_join(self.variables, point.values),
            p=_join(self.parameters, point.data.parameters),
            lam_f=0,
            lam_g=_join(self.constraints, weights),
        )
        return _split(self.variables, found["grad_gamma_x"])

    def _run(self, data: Data, cautious: bool) -> Point:
        lbx, ubx = (_bounds(self.variables, data, side) for side in (0, 1))
        lbg, ubg = (_bounds(self.constraints, data, side) for side in (0, 1))
        solver = self._solver(cautious)
        with self._stopper.watching():
            found = solver(
                x0=_join(self.variables, data.start).clip(lbx, ubx),
                p=_join(self.parameters, data.parameters),
                lbx=lbx, ubx=ubx, lbg=lbg, ubg=ubg,
            )  # fmt: skip
        return Point(
            solver.stats()["return_status"],
            float(found["f"]),
            _split(self.variables, found["x"]) | _split(self.constraints, found["g"]),
            _split(self.variables, found["lam_x"]) | _split(self.constraints, found["lam_g"]),
            data,
        )

    def _solver(self, cautious: bool) -> Any:
        if cautious not in self._solvers:
            stack = self.casadi.vertcat
            problem = {
                "x": stack(*self.variables.values()),
                "p": stack(*self.parameters.values()),
                "g": self.casadi.densify(stack(*self.constraints.values())),
                "f": self.objective,
            }
            ipopt = _IPOPT | ({"mu_strategy": "monotone", "max_iter": 600} if cautious else {})
            options = {
                "ipopt": ipopt | self.ipopt_options,
                "iteration_callback": self._stopper,
                "print_time": False,
                "calc_lam_p": False,
            }
            try:
                self._solvers[cautious] = self.casadi.nlpsol("opf", "ipopt", problem, options)
            except RuntimeError as error:
                if not self.ipopt_options:
                    raise
                cause = str(error).splitlines()[-1].rpartition(": ")[2]
                raise InputError(f"Ipopt refuses the solver option {cause}. Correct it.") from error
        return self._solvers[cautious]


def _join(blocks: dict[str, Any], values: dict[str, Any], default: float = 0.0) -> np.ndarray:
    parts = [
        np.broadcast_to(values.get(name, default), block.numel()) for name, block in blocks.items()
    ]
    return np.concatenate(parts).astype(float)


def _bounds(blocks: dict[str, Any], data: Data, side: int) -> np.ndarray:
    chosen = {name: pair[side] for name, pair in data.bounds.items()}
    return _join(blocks, chosen, (-np.inf, np.inf)[side])


def _split(blocks: dict[str, Any], vector: Any) -> Blocks:
    ends = np.cumsum([block.numel() for block in blocks.values()])
    return dict(zip(blocks, np.split(np.asarray(vector).ravel(), ends[:-1]), strict=True))
