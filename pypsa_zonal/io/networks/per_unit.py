"""Add the branches and shunts of a per-unit bus-branch model, such as MATPOWER's, to a network."""

import numpy as np
import pandas as pd
import pypsa

from pypsa_zonal.io.networks.shifters import FIXED

#: Load-flow cases must serve their load, at prices that can pass a market's usual cap.
CASE_PRICE_CAP = 1e5
# A transformer's impedance is per unit of its rating, which therefore cannot be infinite.
_UNLIMITED_TRANSFORMER_MVA = 1e5


def add_branches(n: pypsa.Network, branches: pd.DataFrame, base_mva: float) -> None:
    """Add π-branches as lines or transformers.

    `branches` is indexed by name. It has ``bus0``, ``bus1``, ``s_nom``, ``is_transformer``,
    ``r``, ``x``, ``g`` and ``b`` per unit, and ``tap_ratio`` and ``phase_shift`` at ``bus0``.
    Other columns are passed on. Whatever changes the voltage becomes a transformer.
    """
    kv0, kv1 = (branches[end].map(n.buses["v_nom"]) for end in ("bus0", "bus1"))
    transforms = branches["is_transformer"] | (kv0 != kv1)
    transforms |= (branches["tap_ratio"] != 1) | (branches["phase_shift"] != 0)
    branches = branches.drop(columns="is_transformer")

    lines = branches[~transforms].drop(
        columns=["tap_ratio", "phase_shift", *FIXED], errors="ignore"
    )
    lines = _rebased(lines, kv0[~transforms] ** 2 / base_mva)
    add_table(n, "Line", lines.assign(carrier="AC"))

    transformers = branches[transforms].replace({"s_nom": {np.inf: _UNLIMITED_TRANSFORMER_MVA}})
    transformers = _rebased(transformers, transformers["s_nom"] / base_mva)
    add_table(n, "Transformer", transformers.assign(model="pi", tap_side=0))


def add_shunts(n: pypsa.Network, mw: pd.Series, mvar: pd.Series) -> None:
    """Add, by bus, the shunts that draw `mw` and supply `mvar` at nominal voltage."""
    buses = mw.index[(mw != 0) | (mvar != 0)]
    squared_kv = n.buses["v_nom"][buses] ** 2
    shunts = {"bus": buses, "g": mw[buses] / squared_kv, "b": mvar[buses] / squared_kv}
    add_table(n, "ShuntImpedance", pd.DataFrame(shunts, buses))


def add_table(n: pypsa.Network, component: str, table: pd.DataFrame) -> None:
    """Add the rows of `table`, if it has any, and the carriers that they name."""
    if table.empty:
        return
    if carriers := sorted(set(table.get("carrier", [])) - set(n.carriers.index) - {""}):
        n.add("Carrier", carriers)
    n.add(component, table.index, **table)


def numbered(names: pd.Series) -> pd.Index:
    """Make names unique: the second ``1-2`` becomes ``1-2 (2)``."""
    count = names.groupby(names.to_numpy()).cumcount() + 1
    return pd.Index(names.where(count == 1, names + " (" + count.astype(str) + ")"), name="name")


def _rebased(branches: pd.DataFrame, factor: pd.Series) -> pd.DataFrame:
    impedances = {column: branches[column] * factor for column in ("r", "x")}
    admittances = {column: branches[column] / factor for column in ("g", "b")}
    return branches.assign(**impedances, **admittances)
