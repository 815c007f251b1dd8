"""The terms of blocks and of minimum-income orders, from their rows."""

from graphlib import CycleError, TopologicalSorter

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_zonal.errors import InputError, listing, require_known
from pypsa_zonal.market import store
from pypsa_zonal.market.names import respelled
from pypsa_zonal.market.orders.columns import refuse

BLOCKS = "blocks"
"""The entry of the market data that holds each block's terms, and where its steps are."""
TERMS = ["min_ratio", "parent", "group", "fixed_sum", "scalable"]
_CURVE = ["block", "snapshot", "bus", "zone", "side"]


def block_terms(n: Network, steps: pd.DataFrame) -> pd.DataFrame:
    """Return the `TERMS` by block. One that is ``scalable`` is a minimum-income order."""
    rows, earlier = steps[steps["block"] != ""], store.read(n, BLOCKS, {})
    stated = rows[TERMS[:-1]].where(rows[TERMS[:-1]] != "")
    stated["fixed_sum"] = stated["fixed_sum"].where(stated["fixed_sum"] > 0)
    by_block = stated.groupby(rows["block"], sort=False)
    for term, counts in by_block.nunique().items():
        _refuse(counts > 1, f"has more than one {term}. Give it once, or alike in all rows")
    terms = by_block.first().fillna({"parent": "", "group": "", "fixed_sum": 0.0})
    totals = rows.groupby("block", sort=False)[["mw", "min_mw"]].sum()
    terms["scalable"] = (terms["fixed_sum"] > 0) | (totals["min_mw"] > 0)
    _refuse(totals["mw"] == 0, "has no volume")
    _refuse(
        terms["scalable"] & terms["min_ratio"].between(0, 1, "neither"),
        "has a min_ratio beside a minimum income. Give its minimum as min_mw",
    )
    terms["min_ratio"] = terms["min_ratio"].fillna(1.0).where(~terms["scalable"], 1.0)
    refuse(
        rows,
        (rows.groupby(_CURVE)["price"].transform("nunique") > 1)
        & ~rows["block"].isin(terms.index[terms["scalable"]]),
        "has several prices in one period. Give one, or a fixed_sum or min_mw",
    )
    taken = pd.Index(respelled(terms.index, earlier)).isin(list(earlier))
    _refuse(pd.Series(taken, terms.index), "is in the network already. Choose another name")
    terms["parent"] = respelled(terms["parent"], [*terms.index, *earlier])
    terms["group"] = respelled(terms["group"], [own["group"] for own in earlier.values()])
    _check_families(terms["parent"][terms["parent"] != ""], [*terms.index, *earlier])
    return terms


def with_minimums(steps: pd.DataFrame, terms: pd.DataFrame) -> pd.DataFrame:
    """Add the share of each step that is the ``least`` to be accepted with its block.

    A period's minimum falls on its best-priced steps, since no other is accepted before them.
    """
    scalable = steps["block"].isin(terms.index[terms["scalable"]])
    rows = steps[scalable]
    merit = rows["price"].where(rows["side"] == "supply", -rows["price"])
    rows = rows.loc[merit.sort_values(kind="stable").index]
    curves = rows.groupby([*_CURVE, "minutes"])
    minimum, offered = (curves[column].transform("sum") for column in ("min_mw", "mw"))
    refuse(rows, minimum > offered * (1 + 1e-9), "has a min_mw above all that it offers then")
    least = ((minimum - curves["mw"].cumsum() + rows["mw"]) / rows["mw"]).clip(0, 1).round(12)
    return steps.assign(least=least.reindex(steps.index).where(scalable, np.float64(1.0)))


def _check_families(parents: pd.Series, known: list[str]) -> None:
    for block, parent in parents[~parents.isin(known)].items():
        require_known([parent], known, "parent", f"The block {block!r}")
    try:
        TopologicalSorter({block: [parent] for block, parent in parents.items()}).prepare()
    except CycleError as error:
        raise InputError(
            f"The parents of the block {listing(error.args[1][1:], 10)} form a loop. "
            "Leave one without a parent."
        ) from None


def _refuse(faulty: pd.Series, cause: str) -> None:
    if faulty.any():
        raise InputError(f"The block {listing(faulty.index[faulty])} {cause}.")
