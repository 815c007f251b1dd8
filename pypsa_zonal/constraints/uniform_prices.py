"""The builder for one price in each zone."""

import numpy as np
import pandas as pd
from pypsa import Network
from scipy import sparse

from pypsa_zonal.constraints.price_ladder import Ladder, hull, ladders_of
from pypsa_zonal.constraints.pricing_rule import BID_VARIABLES, list_offers, read_bids
from pypsa_zonal.errors import require_known
from pypsa_zonal.market.store import price_cap
from pypsa_zonal.market.zones import bus_zones
from pypsa_zonal.solve.expressions import padded_terms
from pypsa_zonal.solve.extension import curvature_of, rows_as_bounds, with_costs
from pypsa_zonal.solve.model import ModelArrays

RULES = ("equilibrium", "rationing")


def define_uniform_prices(n: Network, snapshots: pd.Index, rule: str = "equilibrium") -> None:
    """Allow only dispatches of generators and load that one price in each zone supports.

    Equation 7-6 of the thesis, or 8 to 10 of the Nordic paper under ``rule="rationing"``. It adds
    a binary, ``Zone-above``, between each two rungs of a zone's price ladder, and no big M. The
    duals of the balances are then not the zonal prices. Call it after all bids are in the model.

    `OptimalZonal` solves the same constraints by a search of its own, which is much faster.
    """
    require_known([rule], RULES, "rule", "define_uniform_prices")
    arrays, labels = ModelArrays(n.model), n.model.matrices.vlabels
    cuts = np.ravel(arrays.rows.get("Cut-limit", [])).astype(int)
    program = rows_as_bounds(arrays.program, cuts[cuts >= 0])[0]
    zones = pd.factorize(bus_zones(n), sort=True)[0]
    ladders: list[Ladder] = []
    places = {
        v: arrays.columns[v].to_pandas() for v in BID_VARIABLES.values() if v in arrays.columns
    }
    for snapshot, weight in n.snapshot_weightings["objective"].loc[snapshots].items():
        offers = list_offers(n, {variable: at.loc[snapshot] for variable, at in places.items()})
        per_hour = with_costs(program, program.cost / weight, curvature_of(program) / weight)
        bids = read_bids(per_hour, offers, price_cap(n))
        ladders += ladders_of(bids.rationed() if rule == "rationing" else bids, zones).values()
    if not ladders:
        return

    hulled = hull(program.part(np.arange(0), np.arange(len(labels))), ladders)
    rises, boundaries = len(hulled.cost) - len(labels), sum(len(one) - 1 for one in ladders)
    if rises:
        climbed = n.model.add_variables(0, 1, [pd.RangeIndex(rises, name="rise")], "Zone-climbed")
        labels = np.r_[labels, climbed.labels]
    _add_rows(n, "Zone-hull", hulled.matrix, labels, hulled.row_lower, hulled.row_upper)
    if boundaries:
        index = pd.RangeIndex(boundaries, name="rung")
        above = n.model.add_variables(coords=[index], name="Zone-above", binary=True)
        matrix, lower, upper = _one_rung(ladders, len(program.cost), rises)
        _add_rows(n, "Zone-rung", matrix, np.r_[labels, above.labels], lower, upper)


def _one_rung(
    ladders: list[Ladder], variables: int, rises: int
) -> tuple[sparse.csr_array, np.ndarray, np.ndarray]:
    """Return rows by which ordered binaries put each bid and each rise within one rung's limits."""
    own, binaries, lower, upper, offset = [], [], [], [], variables
    for ladder in ladders:
        climbed = np.array([ladder.climbed(rung, rung) for rung in range(len(ladder))])
        least, most = np.c_[ladder.least, climbed[:, 0]], np.c_[ladder.most, climbed[:, 1]]
        columns = np.r_[ladder.bids.column, offset + np.arange(ladder.rises)]
        count, order = len(columns), -np.diff(np.eye(len(ladder) - 1), axis=0)
        signs = np.r_[ladder.bids.sign, np.ones(ladder.rises)]
        picked = sparse.csr_array((signs, (np.arange(count), columns)), (count, variables + rises))
        own += [picked, picked, sparse.csr_array((len(order), variables + rises))]
        growth = [-np.diff(limit, axis=0).T for limit in (least, most)]
        binaries.append(sparse.csr_array(np.vstack([*growth, order])))
        lower += [least[0], np.full(count, -np.inf), np.zeros(len(order))]
        upper += [np.full(count, np.inf), most[0], np.full(len(order), np.inf)]
        offset += ladder.rises
    matrix = sparse.hstack([sparse.vstack(own), sparse.block_diag(binaries)], format="csr")
    return matrix, np.concatenate(lower), np.concatenate(upper)


def _add_rows(
    n: Network,
    name: str,
    matrix: sparse.csr_array,
    labels: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
) -> None:
    for side, sign, bound in (("lower", ">=", lower), ("upper", "<=", upper)):
        if len(rows := np.flatnonzero(np.isfinite(bound))):
            index = pd.RangeIndex(len(rows), name=f"{name}-{side}-row")
            lhs = padded_terms(n.model, matrix[rows], labels, [index])
            n.model.add_constraints(lhs, sign, pd.Series(bound[rows], index), name=f"{name}-{side}")
