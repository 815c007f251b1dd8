"""What stands in for the parts that a grid lacks, so that it can serve its peak load.

The map has no 110 or 132 kV grid and miscounts some circuits, which leaves pockets of load that no
dispatch can reach. The real grid does serve its peak, so such a pocket is a fault of the data.
"""

from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import pypsa
from scipy import sparse
from scipy.optimize import linprog

from pypsa_zonal import compat
from pypsa_zonal.datasets.recipe.assumptions import Recipe
from pypsa_zonal.datasets.recipe.geography import nearest
from pypsa_zonal.datasets.recipe.topology import ENDS, islands
from pypsa_zonal.errors import SolverError, listing
from pypsa_zonal.grid.physics import incidence

TOLERANCE = 1e-3  # MW
#: Cost of unserved load, in km of overloaded line: more than any path across the grid.
UNSERVED = 1e5
#: Length that an overloaded transformer counts for, in km.
TRANSFORMER_LENGTH = 20.0
MOST_ROUNDS = 50
#: The nearest substations, its own among them, that can take over a substation's load.
SUBSTITUTES = 8

#: Cost, lower and upper bound, and the terms in the nodal balance and in the voltage law.
Variable: TypeAlias = tuple[Any, Any, Any, Any, Any]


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


def servable_load(
    n: pypsa.Network, supply: pd.Series, load: pd.Series, recipe: Recipe
) -> pd.Series:
    """Return `load` with the fewest MW·km moved to nearby substations that `supply` can reach.

    This stands in for the grid below 220 kV where the ratings are real, and must stay as they are.
    """
    places = n.buses.loc[load.index]
    near = [(own.index, *nearest(own, own, SUBSTITUTES)) for _, own in places.groupby("zone")]
    origin = np.concatenate([np.repeat(own, km.shape[1]) for own, km, _ in near])
    km, target = (np.concatenate([each[at].ravel() for each in near]) for at in (1, 2))
    moved = incidence(n.buses.index, pd.DataFrame({"bus0": origin, "bus1": target}))
    leaving = sparse.eye_array(len(n.buses), format="csr")[n.buses.index.get_indexer(origin)].T
    rating = pd.concat([n.lines["s_nom"], n.transformers["s_nom"]]) * recipe.region["usable_rating"]
    # Places that coincide must not swap their load for nothing.
    moves = (km + 1.0, 0.0, np.inf, moved, None)
    (mw,), unserved = _cheapest(n, supply, load, rating.to_numpy(), [moves], leaving)
    change = pd.Series(-moved @ mw, n.buses.index)[load.index]
    relieved = change[change < -TOLERANCE].sort_values()
    if len(relieved):
        moved_by = f"{-relieved.sum():.0f} MW of the peak load move {mw @ km / mw.sum():.0f} km"
        where = listing(relieved.index, len(relieved))
        recipe.note("mended", f"{moved_by} on average: the grid cannot serve them at {where}.")
    if unserved > TOLERANCE:
        recipe.note("assumed", f"The grid cannot serve {unserved:.0f} MW of the peak load.")
    return (load + change).clip(lower=0.0)


def _least_overload(
    n: pypsa.Network, supply: pd.Series, load: pd.Series
) -> tuple[np.ndarray, float]:
    """Return the overload of each line and transformer, and the load that nothing can serve."""
    branches = pd.concat(
        [table[[*ENDS, "s_nom", "s_max_pu"]] for table in (n.lines, n.transformers)]
    )
    rating = (branches["s_nom"] * branches["s_max_pu"]).to_numpy()
    length = np.append(n.lines["length"], np.full(len(n.transformers), TRANSFORMER_LENGTH))
    leaves, on_branch = incidence(n.buses.index, branches), sparse.eye_array(len(branches))
    overloads = [(length, 0.0, np.inf, -way * leaves, way * on_branch) for way in (1, -1)]
    (forwards, backwards), unserved = _cheapest(n, supply, load, rating, overloads)
    return forwards + backwards, unserved


def _cheapest(
    n: pypsa.Network,
    supply: pd.Series,
    load: pd.Series,
    rating: np.ndarray,
    remedies: list[Variable],
    of_load: sparse.sparray | None = None,
) -> tuple[list[np.ndarray], float]:
    """Serve the load with the cheapest `remedies`. Return them, and the MW that stay unserved.

    `of_load` says how much of each bus's load the first remedy takes, which has no more to give.
    """
    with compat.quiet():
        n.calculate_dependent_values()
    buses = n.buses.index
    branches = pd.concat([table[[*ENDS, "x_pu_eff"]] for table in (n.lines, n.transformers)])
    supply, load = (mw.reindex(buses, fill_value=0.0).to_numpy() for mw in (supply, load))
    leaves = incidence(n.buses.index, branches)
    at_bus, on_branch = sparse.eye_array(len(buses)), sparse.eye_array(len(branches))
    # Angles are in milliradians, which keeps the coefficients near one.
    by_angle = sparse.diags_array(1e-3 / branches["x_pu_eff"].to_numpy()) @ leaves.T
    link = n.links["p_nom"].to_numpy()
    angle = np.where(islands(buses, branches).duplicated(), np.inf, 0.0)  # one reference an island
    variables = [
        *remedies,
        (UNSERVED, 0.0, load, at_bus, None),
        (0.0, -rating, rating, -leaves, on_branch),  # flow within the rating
        (0.0, 0.0, supply, at_bus, None),
        (0.0, -link, link, -incidence(n.buses.index, n.links), None),
        (0.0, -angle, angle, sparse.csr_array(at_bus.shape), -by_angle),
    ]
    *numbers, balance, voltage_law = zip(*variables, strict=True)
    sizes = [block.shape[1] for block in balance]
    cost, lower, upper = (np.concatenate(list(map(np.full, sizes, each))) for each in numbers)
    others = sparse.csr_array((len(buses), sum(sizes[1:])))
    solved = linprog(
        cost,
        **({} if of_load is None else {"A_ub": sparse.hstack([of_load, others]), "b_ub": load}),
        A_eq=sparse.block_array([balance, voltage_law]),
        b_eq=np.append(load, np.zeros(len(branches))),
        bounds=np.column_stack([lower, upper]),
    )
    if not solved.success:
        raise SolverError(f"The check of the grid at its peak load failed: {solved.message}")
    values = np.split(solved.x, np.cumsum(sizes))
    return values[: len(remedies)], float(values[len(remedies)].sum())
