"""PyPSA's component tables, as frames by snapshot and asset."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_zonal.errors import InputError, require_known

PASSIVE = ("Line", "Transformer")
BRANCHES = (*PASSIVE, "Link")
UNITS = ("Generator", "Link", "Process")
CAPACITIES = {
    "Generator": "p_nom",
    "StorageUnit": "p_nom",
    "Store": "e_nom",
    "Link": "p_nom",
    "Process": "p_nom",
    "Line": "s_nom",
    "Transformer": "s_nom",
}


def active(n: Network, component: str) -> pd.DataFrame:
    """Return the static data of the assets in service, which is not to be changed."""
    static = n.components[component].static
    in_service = static["active"].to_numpy(bool)
    return static if in_service.all() else static[in_service]


def hourly(
    n: Network, component: str, attribute: str, names: pd.Index | None = None
) -> pd.DataFrame:
    """Return an attribute by snapshot and asset, whether it varies or not.

    Without `names`, it covers the assets in service.
    """
    data = n.components[component]
    names = active(n, component).index if names is None else names
    values = np.empty((len(n.snapshots), len(names)))
    values[:] = data.static[attribute].reindex(names).to_numpy(float)
    series = data.dynamic.get(attribute)
    if series is not None and not series.empty:
        columns = series.columns.get_indexer(names)
        varying = columns >= 0
        if not series.index.equals(n.snapshots):
            series = series.reindex(n.snapshots)
        values[:, varying] = series.to_numpy(float)[:, columns[varying]]
    return pd.DataFrame(values, n.snapshots, names)


def set_hourly(n: Network, component: str, attribute: str, values: pd.DataFrame) -> None:
    """Make an attribute vary for the assets in the columns of `values`."""
    dynamic = n.components[component].dynamic
    # Before PyPSA 1.3 there is no table of hourly phase shifts.
    others = dynamic.get(attribute, values).drop(columns=values.columns, errors="ignore")
    joined = pd.concat([others, values], axis=1) if others.shape[1] else values
    dynamic[attribute] = joined.rename_axis(index=n.snapshots.name, columns="name")


def capacity(
    n: Network, component: str, per_unit: str, names: pd.Index | None = None
) -> pd.DataFrame:
    """Return a per-unit bound, such as ``p_max_pu``, in MW by snapshot and asset."""
    share = hourly(n, component, per_unit, names)
    nominal = n.components[component].static[f"{per_unit[0]}_nom"].reindex(share.columns)
    values = share.to_numpy()
    # Zero times an infinite capacity is zero.
    bound = np.multiply(values, nominal.to_numpy(), out=np.zeros_like(values), where=values != 0)
    return pd.DataFrame(bound, share.index, share.columns)


def inelastic_load(n: Network) -> pd.DataFrame:
    """Return the MW that each load in service withdraws."""
    return hourly(n, "Load", "p_set") * -active(n, "Load")["sign"]


def is_link(index: pd.MultiIndex) -> np.ndarray:
    """Tell which entries of an index of branches are links."""
    return np.asarray(index.get_level_values(0) == "Link")


def names_of(index: pd.MultiIndex, component: str) -> pd.Index:
    """Return the names in a ``(component, name)`` index that belong to one component."""
    return index.get_level_values(1)[index.get_level_values(0) == component]


def by_component(frames: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """Put frames side by side under ``(component, name)`` columns."""
    return pd.concat(frames, axis=1, names=["component", "name"])


def ports(
    n: Network, component: str, names: pd.Index
) -> Iterator[tuple[str, pd.Series, pd.DataFrame]]:
    """Yield each port of links or processes, its buses, and its injection for one MW of ``p``."""
    data = n.components[component]
    for port in data.ports if len(names) else ():
        buses = data.static.loc[names, f"bus{port}"].fillna("")
        buses = buses[buses != ""]
        if component == "Process":
            yield port, buses, hourly(n, component, f"rate{port}", buses.index)
        elif port == "0":
            yield port, buses, pd.DataFrame(-1.0, n.snapshots, buses.index)
        else:
            attribute = "efficiency" if port == "1" else f"efficiency{port}"
            yield port, buses, hourly(n, component, attribute, buses.index)


def is_set(n: Network, component: str, attribute: str) -> pd.Series:
    """Tell by asset in service whether an optional attribute has a value in any snapshot."""
    assets = active(n, component)
    series = n.components[component].dynamic.get(attribute, pd.DataFrame())
    return assets[attribute].notna() | assets.index.isin(series.columns[series.notna().any()])


def find_branch(n: Network, branch: str | tuple[str, str], owner: str) -> tuple[str, str]:
    """Return component and name of a branch that `owner` gives by name, or as such a pair."""
    known = [(c, name) for c in BRANCHES for name in n.components[c].static.index]
    name = branch[1] if isinstance(branch, tuple) else str(branch)
    found = [label for label in known if label == branch or label[1] == str(branch)]
    if len(found) > 1:
        kinds = " and a ".join(component for component, _ in found)
        raise InputError(f"{owner} names {name!r}, which is both a {kinds}. Write {found[0]!r}.")
    if not found:
        require_known([branch], [name for _, name in known], "branch", owner)
    return found[0]


def extremes(n: Network, component: str, attribute: str) -> tuple[pd.Series, pd.Series]:
    """Return the lowest and the highest value that each asset in service has in any snapshot."""
    static, series = active(n, component)[attribute], n.components[component].dynamic[attribute]
    lowest, highest = (
        end.reindex(static.index).astype(float) for end in (series.min(), series.max())
    )
    return lowest.fillna(static), highest.fillna(static)
