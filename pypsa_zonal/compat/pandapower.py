"""pandapower's inner bus-branch model, and its Newton solver."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse


@dataclass(frozen=True)
class BusBranchModel:
    """A net in MATPOWER's per-unit columns, with the elements that are out of service."""

    buses: np.ndarray
    branches: np.ndarray
    bus_rows: np.ndarray
    """The row of each of the net's bus numbers."""
    branch_rows: dict[str, tuple[int, int]]
    """The first row and the end of each table's branches."""
    xward_buses: np.ndarray
    """The numbers of the inner buses of extended wards."""
    impedance_switches: np.ndarray
    """Which of the switches are branches."""


def bus_branch_model(net: Any) -> BusBranchModel:
    """Return the model that pandapower would solve. The net needs a slack, and is changed."""
    from pandapower.converter.pypower import to_ppc
    from pandapower.pd2ppc import _pd2ppc

    to_ppc(net, init="flat", mode="pf", check_connectivity=False)
    case, _ = _pd2ppc(net)  # to_ppc sets the options, but keeps only what is in service
    lookups = net._pd2ppc_lookups
    return BusBranchModel(
        case["bus"],
        case["branch"],
        lookups["bus"],
        lookups["branch"],
        lookups["aux"].get("xward", []),
        net._impedance_bb_switches,
    )


def drop_buses(net: Any, buses: Any) -> None:
    """Remove buses from a net, with all that is connected to them."""
    from pandapower import toolbox

    if len(buses):
        toolbox.drop_buses(net, buses)


def solver_case(net: Any) -> tuple[dict, sparse.csr_matrix]:
    """Return the case and the admittance matrix on which `runpp` would iterate."""
    import pandapower

    # A run without iterations leaves them in the net.
    with suppress(pandapower.LoadflowNotConverged):
        pandapower.runpp(net, init="flat", max_iteration=0, numba=False, lightsim2grid=False)
    return net._ppc, net._ppc["internal"]["Ybus"].tocsr()


def newton(
    case: dict,
    system: tuple[sparse.csr_matrix, np.ndarray, np.ndarray],
    regulated: np.ndarray,
    shares: np.ndarray,
    stop: tuple[float, int],
) -> np.ndarray | None:
    """Return the voltages for a `system` of admittances, powers and a guess, if they converge.

    The slack is distributed by `shares`. `stop` is the tolerance and the most iterations.
    """
    from pandapower.pypower.idx_bus import SL_FAC
    from pandapower.pypower.newtonpf import newtonpf

    case["bus"][:, SL_FAC] = shares
    held, free = np.flatnonzero(regulated), np.flatnonzero(~regulated)
    options = {
        "algorithm": "nr",
        "tolerance_mva": stop[0],
        "max_iteration": stop[1],
        "distributed_slack": True,
        "voltage_depend_loads": False,
        "numba": False,
        "v_debug": False,
        "use_umfpack": False,
        "permc_spec": None,
    }
    voltage, converged, *_ = newtonpf(*system, held[:1], held[1:], free, case, options)
    return voltage if converged else None
