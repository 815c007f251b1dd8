"""Linear programs on one HiGHS instance that stays warm from program to program."""

from dataclasses import replace

import highspy
import numpy as np
from scipy import sparse

from pypsa_zonal.errors import SolverError
from pypsa_zonal.solve.deadline import seconds_left
from pypsa_zonal.solve.interrupts import run_stoppably
from pypsa_zonal.solve.options import Solver
from pypsa_zonal.solve.program import NoSolution, Point, Program, same_matrix

Status = highspy.HighsModelStatus
# How the simplex method ends when rounding has led it astray.
_LOST = Status.kNotset, Status.kSolveError, Status.kUnknown
# Linear programs with fewer entries end within a second or two, so Ctrl-C can wait for them.
_BRIEF_WHEN_COLD, _BRIEF_WHEN_WARM = 3_000, 100_000
_LARGE, _PATIENCE, _ENDLESS = 10_000, 500, 2**31 - 1  # rows, and simplex steps
_DETOURS = (
    *(
        f"mip_heuristic_run_{name}"
        for name in ("rins", "rens", "root_reduced_cost", "feasibility_jump")
    ),
    "mip_allow_restart",
)
DEVEX = "simplex_dual_edge_weight_strategy", 1
"""The pricing for a basis that is given or extended, whose steepest edges would take long."""


class WarmHighs:
    """Solves linear and mixed-integer programs, sending only what differs from the last one."""

    def __init__(self, solver: Solver) -> None:
        self.solver = solver
        self.highs = highspy.Highs()
        self.highs.setOptionValue("output_flag", False)
        self.highs.setOptionValue("mip_rel_gap", solver.mip_gap)
        self.loaded: Program | None = None
        self._transposed: sparse.csr_array | None = None
        self._brief_below = _BRIEF_WHEN_COLD
        self._started = False

    def solve(self, program: Program, presolve: bool = True) -> Point:
        """Solve without the quadratic costs. A program with integers has no duals."""
        self.highs.setOptionValue("presolve", "choose" if presolve else "off")
        warm = self._load(program)
        # Far from the last optimum, a large program is solved sooner afresh, as presolve then runs.
        impatient = warm and presolve and len(program.row_lower) > _LARGE and not self._started
        self.highs.setOptionValue("simplex_iteration_limit", _PATIENCE if impatient else _ENDLESS)
        status = self._run()
        if warm and status not in (Status.kOptimal, Status.kTimeLimit):
            self.highs.setOptionValue("simplex_iteration_limit", _ENDLESS)
            self._forget_basis()
            status = self._run()
        if status in _LOST and not program.integer.any():
            status = self._run_afresh("ipm", "on")
        if status == Status.kUnboundedOrInfeasible:
            self.solve(replace(program, cost=np.zeros_like(program.cost)))
            status = Status.kUnbounded
        if status == Status.kInfeasible:
            raise NoSolution
        if status != Status.kOptimal:
            remedy = {
                Status.kTimeLimit: " Raise the time limit or the MIP gap.",
                Status.kUnbounded: " Look for assets of infinite capacity that trade at a profit.",
            }
            reason = self.highs.modelStatusToString(status)
            raise SolverError(f"HiGHS stopped: {reason.lower()}.{remedy.get(status, '')}")
        solution = self.highs.getSolution()
        return Point(np.array(solution.col_value), np.array(solution.row_dual))

    def start_from(self, program: Program, basic: np.ndarray, value: np.ndarray) -> None:
        """Let the next solve start from a basis of the variables and then the rows.

        It is given where a solve afresh is slow, so later solves of the matrix keep their basis.
        """
        self._load(program)
        low, high = np.r_[program.lower, program.row_lower], np.r_[program.upper, program.row_upper]
        kinds = highspy.HighsBasisStatus
        names = np.array([kinds.kBasic, kinds.kZero, kinds.kUpper, kinds.kLower], dtype=object)
        at = [basic, np.isinf(low) & np.isinf(high), high - value < value - low]
        status, basis = names[np.select(at, [0, 1, 2], 3)].tolist(), highspy.HighsBasis()
        basis.col_status, basis.row_status = (
            status[: len(program.cost)],
            status[len(program.cost) :],
        )
        basis.alien = False
        self.highs.setOptionValue(*DEVEX)
        self.highs.setBasis(basis)
        self._started = True

    def transposed(self) -> sparse.csr_array:
        """Return the transpose of the last program's matrix."""
        assert self.loaded is not None
        if self._transposed is None:
            self._transposed = sparse.csr_array(self.loaded.matrix.T)
        return self._transposed

    def bound(self) -> float:
        """Return the proven lower bound of the last mixed-integer program."""
        return self.highs.getInfo().mip_dual_bound

    def certificate(self, program: Program) -> np.ndarray | None:
        """Return row weights that prove the continuous relaxation infeasible, if it is."""
        zeros = np.zeros_like(program.cost)
        try:
            self.solve(replace(program, cost=zeros, integer=zeros.astype(bool)), presolve=False)
        except NoSolution:
            _, found, ray = self.highs.getDualRay()
            return np.array(ray) if found else None
        except SolverError:
            return None
        return None

    def _forget_basis(self) -> None:
        self.highs.clearSolver()
        self._brief_below = min(self._brief_below, _BRIEF_WHEN_COLD)

    def _run_afresh(self, method: str, presolve: str) -> highspy.HighsModelStatus:
        self._forget_basis()
        self.highs.setOptionValue("solver", method)
        self.highs.setOptionValue("presolve", presolve)
        status = self._run()
        self.highs.setOptionValue("solver", "choose")
        return status

    def _run(self) -> highspy.HighsModelStatus:
        if self.solver.time_limit is not None:
            # HiGHS counts time over all runs of an instance.
            left = seconds_left(self.solver.time_limit)
            self.highs.setOptionValue("time_limit", self.highs.getRunTime() + left)
        if self.highs.getNumNz() < self._brief_below:
            self.highs.run()
        else:
            run_stoppably(self._run_in_thread, self._stop)
        self._brief_below = self._brief_below and _BRIEF_WHEN_WARM
        return self.highs.getModelStatus()

    def _run_in_thread(self) -> None:
        self.highs.run()
        # HiGHS keeps helpers for each thread, which on Windows can hang when the thread ends.
        renamed = hasattr(self.highs, "resetThreadScheduler")  # in HiGHS 1.16
        (self.highs.resetThreadScheduler if renamed else self.highs.resetGlobalScheduler)(False)

    def _stop(self) -> None:
        # Only now are the callbacks switched on, as they cost time in every iteration.
        self.highs.cancelSolve()
        self.highs.HandleUserInterrupt = True
        # Presolve calls none of them, but looks at the clock.
        self.highs.setOptionValue("time_limit", 0.0)

    def _load(self, new: Program) -> bool:
        old, self.loaded = self.loaded, new
        if (
            old is None
            or not same_matrix(old.matrix, new.matrix)
            or old.integer.any()
            or new.integer.any()
        ):
            self._pass(new)
            return False
        if len(at := _changed((old.cost, new.cost))):
            self.highs.changeColsCost(len(at), at, new.cost[at])
        if len(at := _changed((old.lower, new.lower), (old.upper, new.upper))):
            self.highs.changeColsBounds(len(at), at, new.lower[at], new.upper[at])
        if len(at := _changed((old.row_lower, new.row_lower), (old.row_upper, new.row_upper))):
            self.highs.changeRowsBounds(len(at), at, new.row_lower[at], new.row_upper[at])
        return True

    def _pass(self, program: Program) -> None:
        matrix, self._transposed, self._started = program.matrix, None, False
        self._brief_below = 0 if program.integer.any() else _BRIEF_WHEN_COLD
        # Integers with a tie-break are a few actions, which branching finds in a third of the time.
        few = program.tie_break[program.integer].any() and matrix.shape[0] < _LARGE
        for option in _DETOURS if program.integer.any() else ():
            self.highs.setOptionValue(option, not few)
        status = self.highs.passModel(
            matrix.shape[1],
            matrix.shape[0],
            matrix.nnz,
            highspy.MatrixFormat.kRowwise,
            highspy.ObjSense.kMinimize,
            0.0,
            program.cost,
            program.lower,
            program.upper,
            program.row_lower,
            program.row_upper,
            matrix.indptr[:-1].astype(np.int32),
            matrix.indices.astype(np.int32),
            matrix.data,
            program.integer.astype(np.int32),
        )
        if status == highspy.HighsStatus.kError:
            raise SolverError(
                "HiGHS refused the model. Look for infinite or huge values in the data."
            )


def _changed(*pairs: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
    return np.flatnonzero(np.any([old != new for old, new in pairs], axis=0)).astype(np.int32)
