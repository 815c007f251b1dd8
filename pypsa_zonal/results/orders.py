"""What a market has accepted of an order book."""

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_zonal.inputs.orders import curve_generators, offered, read_blocks
from pypsa_zonal.market import store
from pypsa_zonal.market.components import active, hourly
from pypsa_zonal.market.orders.blocks import BLOCKS

_AT_THE_MONEY = 1e-6  # currency/MWh


def block_table(n: Network, dispatch: pd.DataFrame, prices: pd.DataFrame) -> pd.DataFrame:
    """Return a row for each block, from the dispatch of the generators in service."""
    blocks = read_blocks(n)
    terms, steps, on = blocks.terms, blocks.steps, blocks.are_on(dispatch)
    hours = n.snapshot_weightings["objective"].to_numpy()[steps["snapshot"]]
    margin = blocks.at_steps(prices[active(n, "Generator")["bus"]]) - steps["price"]
    accepted, whole = blocks.at_steps(dispatch) * hours, steps["mw"] * hours
    best = whole * steps["least"].where(whole * margin < 0, 1.0)
    mwh, possible = blocks.total(whole.abs()), blocks.total(best * margin) - terms["fixed_sum"]
    columns = {
        "start": n.snapshots[steps.groupby("block")["snapshot"].min()],
        "mwh": mwh,
        "accepted": (blocks.total(np.abs(accepted)) / mwh).round(9),
        "surplus": (blocks.total(accepted * margin) - terms["fixed_sum"]) * on + 0.0,
        "surplus_if_accepted": possible,
        "rejected_in_the_money": ~on & (possible > _AT_THE_MONEY * mwh),
    }
    return pd.DataFrame(columns, terms.index)


def fixed_sums(n: Network, dispatch: pd.DataFrame) -> np.ndarray | float:
    """Return money per hour by snapshot and generator: each order's sum, at its first step."""
    if not any(own["fixed_sum"] for own in store.read(n, BLOCKS, {}).values()):
        return 0.0
    blocks, sums = read_blocks(n), np.zeros(dispatch.shape)
    first = blocks.steps.drop_duplicates("block")
    sums[first["snapshot"], first["generator"]] = blocks.terms["fixed_sum"] * blocks.are_on(
        dispatch
    )
    return sums / n.snapshot_weightings[["objective"]].to_numpy()


def order_table(n: Network, dispatch: pd.DataFrame) -> pd.DataFrame:
    """Return a row for each step and snapshot, from the dispatch of the generators in service."""
    units, blocks = curve_generators(n), read_blocks(n)
    mw = offered(n, units.index).abs().to_numpy()
    at = row, column = np.nonzero(mw)
    price, curvature = (
        hourly(n, "Generator", cost, units.index).to_numpy()[at]
        for cost in ("marginal_cost", "marginal_cost_quadratic")
    )
    owner = np.full(dispatch.shape, -1)
    owner[blocks.steps["snapshot"], blocks.steps["generator"]] = blocks.steps["block"]
    owner = owner[:, dispatch.columns.get_indexer(units.index)][at]
    selling = (units["side"] == "supply").to_numpy()[column]
    return pd.DataFrame(
        {
            "time": n.snapshots[row],
            "bus": active(n, "Generator")["bus"][units.index].to_numpy()[column],
            "side": np.where(selling, "sell", "buy"),
            "mw": mw[at],
            "price": price,
            "price_end": price + 2 * curvature * np.where(selling, mw[at], -mw[at]),
            "name": units["name"].to_numpy()[column],
            "block": np.append(blocks.terms.index, "")[owner],
            "accepted_mw": dispatch[units.index].abs().to_numpy()[at],
        }
    )
