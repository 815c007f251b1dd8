"""Say why an AC optimal power flow stopped without a solution."""

import numpy as np

from pypsa_zonal.ac.load_flow.grid import BASE_MVA
from pypsa_zonal.ac.opf.nlp import Point
from pypsa_zonal.ac.opf.program import OptimalPowerFlow
from pypsa_zonal.errors import InfeasibleError, SolverError, ZonalError

_NOTICEABLE = 1e-6


def failure(opf: OptimalPowerFlow, point: Point, snapshot: object) -> ZonalError:
    """Return the error for a point that is not optimal, naming the limits that it breaks most."""
    broken = sorted(_broken(opf, point), reverse=True)[:4]
    finding = "; ".join(text for _, text in broken) or "it meets all limits but is not optimal"
    if point.status == "Infeasible_Problem_Detected":
        return InfeasibleError(
            f"The AC optimal power flow of {snapshot} is locally infeasible. At the nearest point "
            f"found: {finding}. Widen the voltage bounds, reactive limits or ratings there, or "
            "add shunt compensation."
        )
    return SolverError(
        f"The AC optimal power flow of {snapshot} did not converge (Ipopt: {point.status}). At the "
        f"last point: {finding}. Check the impedances and limits there, or allow more time or "
        "iterations with Solver('ipopt', options={'max_iter': …})."
    )


def _broken(opf: OptimalPowerFlow, point: Point) -> list[tuple[float, str]]:
    buses, branches = opf.grid.buses, opf.grid.branches.get_level_values("name")
    cuts = [cut.name for cut in opf.cuts]
    blocks = {
        "p_balance": (buses, "bus {!r} is {:.4g} MW out of balance"),
        "q_balance": (buses, "bus {!r} is {:.4g} MVAr outside its reactive range"),
        "limit_start": (branches[opf.rated], "branch {!r} is {:.4g} MVA over its limit at bus0"),
        "limit_end": (branches[opf.rated], "branch {!r} is {:.4g} MVA over its limit at bus1"),
        "angle_limit": (branches[opf.angled], "branch {!r} is {:.4g}° beyond its angle limit"),
        "cut": (cuts, "cut {!r} is {:.4g} MW over its limit"),
    }
    found = []
    for block, (names, text) in blocks.items():
        value = point.values[block]
        allowed = np.clip(value, *point.data.bounds[block])
        if block.startswith("limit"):
            value, allowed = np.sqrt(value), np.sqrt(allowed)
        gap = np.abs(value - allowed)
        unit = np.degrees(1) if block == "angle_limit" else BASE_MVA
        for at in np.flatnonzero(gap > _NOTICEABLE):
            found.append((gap[at], text.format(names[at], gap[at] * unit)))
    return found
