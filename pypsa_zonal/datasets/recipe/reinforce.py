"""Circuits that stand in for what the map lacks, so that the grid can serve its peak load.

The map has no 110 or 132 kV grid and miscounts some circuits, which leaves pockets of load that no
dispatch can reach. The real grid does serve its peak, so such a pocket is a fault of the data.
"""

import numpy as np
import pandas as pd
import pypsa
from scipy import sparse
from scipy.optimize import linprog

from pypsa_zonal import compat
from pypsa_zonal.datasets.recipe.assumptions import Recipe
from pypsa_zonal.datasets.recipe.topology import islands
from pypsa_zonal.errors import SolverError

TOLERANCE = 1e-3  # MW
#: Cost of unserved load, in km of overloaded line: more than any path across the grid.
UNSERVED = 1e5
#: Length that an overloaded transformer counts for, in km.
TRANSFORMER_LENGTH = 20.0
MOST_ROUNDS = 50


def reinforce(n: pypsa.Network, supply: pd.Series, load: pd.Series, recipe: Recipe) -> None:
    """Add circuits until `supply` can serve `load`, both in MW by bus, within the ratings.

    Each round finds the dispatch with the least overload in MW·km, and adds one circuit to each
    branch that is still overloaded. Costs and security cuts play no part.
    """
    before = n.lines["num_parallel"].copy(), n.transformers["s_nom"].copy()
    for _ in range(MOST_ROUNDS):
        overload, unserved = _least_overload(n, supply, load)
        weak = overload > TOLERANCE
        if not weak.any():
            break
        lines, transformers = np.split(weak, [len(n.lines)])
        n.lines.loc[lines, "s_nom"] *= 1 + 1 / n.lines.loc[lines, "num_parallel"]
        n.lines.loc[lines, "num_parallel"] += 1
        n.transformers.loc[transformers, "s_nom"] += before[1][transformers]
    else:
        raise SolverError(f"The grid still cannot serve its peak after {MOST_ROUNDS} rounds.")

    n.lines["added_circuits"] = n.lines["num_parallel"] - before[0]
    for name, line in n.lines[n.lines["added_circuits"] > 0].iterrows():
        recipe.note(
            "mended",
            f"Line {name}, {line.bus0} to {line.bus1}, has {line.num_parallel:.0f} circuits, "
            f"not {before[0][name]:.0f}, to serve the peak load.",
        )
    for name, unit in n.transformers[n.transformers["s_nom"] > before[1]].iterrows():
        recipe.note(
            "mended",
            f"Transformer {name} at {unit.bus0} has {unit.s_nom:.0f} MVA, "
            f"not {before[1][name]:.0f}, to serve the peak load.",
        )
    if unserved > TOLERANCE:
        recipe.note(
            "assumed",
            f"At the peak load, without wind, sun or imports, the plants fall {unserved:.0f} MW "
            "short. This is not mended.",
        )


def _least_overload(
    n: pypsa.Network, supply: pd.Series, load: pd.Series
) -> tuple[np.ndarray, float]:
    """Return the overload of each line and transformer, and the load that nothing can serve."""
    with compat.quiet():
        n.calculate_dependent_values()
    buses = n.buses.index
    columns = ["bus0", "bus1", "x_pu_eff", "s_nom", "s_max_pu"]
    branches = pd.concat([n.lines[columns], n.transformers[columns]])
    rating = (branches["s_nom"] * branches["s_max_pu"]).to_numpy()
    length = np.append(n.lines["length"], np.full(len(n.transformers), TRANSFORMER_LENGTH))
    supply, load = (mw.reindex(buses, fill_value=0.0).to_numpy() for mw in (supply, load))

    def incidence(table: pd.DataFrame) -> sparse.csr_array:
        unit = sparse.eye_array(len(buses), format="csr")
        return unit[buses.get_indexer(table["bus0"])] - unit[buses.get_indexer(table["bus1"])]

    leaves, link_leaves = incidence(branches).T, incidence(n.links).T
    at_bus, on_branch = sparse.eye_array(len(buses)), sparse.eye_array(len(branches))
    # Angles are in milliradians, which keeps the coefficients near one.
    by_angle = sparse.diags_array(1e-3 / branches["x_pu_eff"].to_numpy()) @ leaves.T
    link = n.links["p_nom"].to_numpy()
    angle = np.where(islands(buses, branches).duplicated(), np.inf, 0.0)  # one reference an island
    variables = [  # cost, bounds, and the terms in the nodal balance and in the voltage law
        (length, 0.0, np.inf, -leaves, on_branch),  # overload, forwards
        (length, 0.0, np.inf, leaves, -on_branch),  # overload, backwards
        (UNSERVED, 0.0, load, at_bus, None),
        (0.0, -rating, rating, -leaves, on_branch),  # flow within the rating
        (0.0, 0.0, supply, at_bus, None),
        (0.0, -link, link, -link_leaves, None),
        (0.0, -angle, angle, sparse.csr_array(at_bus.shape), -by_angle),
    ]
    *numbers, balance, voltage_law = zip(*variables, strict=True)
    sizes = [block.shape[1] for block in balance]
    cost, lower, upper = (np.concatenate(list(map(np.full, sizes, each))) for each in numbers)
    solved = linprog(
        cost,
        A_eq=sparse.block_array([balance, voltage_law]),
        b_eq=np.append(load, np.zeros(len(branches))),
        bounds=np.column_stack([lower, upper]),
    )
    if not solved.success:
        raise SolverError(f"The check of the grid at its peak load failed: {solved.message}")
    forwards, backwards, unserved, *_ = np.split(solved.x, np.cumsum(sizes))
    return forwards + backwards, float(unserved.sum())
