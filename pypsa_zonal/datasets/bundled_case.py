"""Build a small textbook case from its file in ``networks/cases``."""

from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_zonal.market.bids import add_bids

_KV = 380.0
_BASE_OHM = _KV**2 / 100
_LINE_DEFAULTS = {"r": 0.0, "x": 0.01, "b": 0.0, "s_nom": np.inf}


def build_case(n: pypsa.Network, case: dict[str, Any]) -> None:
    """Fill the empty network `n` with a case's buses, lines and linear bids."""
    buses = pd.DataFrame(case["buses"]).set_index("name")
    if "voltage_band" in case:
        buses[["v_mag_pu_min", "v_mag_pu_max"]] = case["voltage_band"]
    n.add("Carrier", "AC")
    n.add("Bus", buses.index, v_nom=_KV, **buses)

    lines = pd.DataFrame([_LINE_DEFAULTS | line for line in case["lines"]]).set_index("name")
    ends = lines.index.to_series().str.split("-", expand=True)
    lines[["r", "x"]] *= _BASE_OHM
    lines["b"] /= _BASE_OHM
    n.add("Line", lines.index, bus0=ends[0], bus1=ends[1], carrier="AC", **lines)

    add_bids(n, _bid_points(case))
    if case.get("free_reactive_power"):
        n.generators[["q_min", "q_max"]] = -np.inf, np.inf


def _bid_points(case: dict[str, Any]) -> pd.DataFrame:
    # Demand is bounded, so a supplier able to serve all of it at price zero is never at its limit.
    all_demand = sum(bid["intercept"] / bid["slope"] for bid in case["demand"])
    points = []
    for side in ("supply", "demand"):
        for bid in case[side]:
            if side == "supply":
                mw = bid.get("mw", all_demand)
                end = (mw, bid["intercept"] + bid["slope"] * mw)
            else:
                end = (bid["intercept"] / bid["slope"], 0.0)
            head = (f"{side} {bid['bus']}", bid["bus"], side)
            points += [(*head, 0.0, bid["intercept"]), (*head, *end)]
    return pd.DataFrame(points, columns=["name", "bus", "side", "mw", "price"])
