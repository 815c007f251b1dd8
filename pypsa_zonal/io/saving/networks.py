"""A network as plain tables, and back.

PyPSA's exporter leaves out a series that equals the attribute's default even where the static
value differs, and fails on a column of mixed types. Either would change or lose a result.
"""

from typing import Any

import geopandas as gpd
import pandas as pd
from pypsa import Network

from pypsa_zonal import compat


def take_apart(n: Network) -> dict[str, Any]:
    """Return all that `put_together` needs, as frames and plain values."""
    static, dynamic = {}, {}
    for component in n.components:
        table = pd.DataFrame(component.static)
        if component.name in n.standard_type_components:
            used = {*n.c.lines.static["type"], *n.c.transformers.static["type"]}
            table = table[
                table.index.isin(used) | ~table.index.isin(component.standard_types.index)
            ]
        if component.name == "Shape":
            table["geometry"] = component.static.geometry.to_wkt(rounding_precision=-1)
        # Sub-networks are derived, and hold references to their network.
        if len(table) and component.name != "SubNetwork":
            static[component.name] = table
            if series := {k: frame for k, frame in component.dynamic.items() if frame.shape[1]}:
                dynamic[component.name] = series
    return {
        "name": n.name,
        "crs": n.crs.to_wkt(),
        "meta": n.meta,
        "weights": n.snapshot_weightings,
        "static": static,
        "dynamic": dynamic,
    }


def put_together(parts: dict[str, Any]) -> Network:
    """Return the network, with defaults for attributes that this PyPSA has added since."""
    with compat.quiet():
        n = Network(name=parts["name"])
        n.meta, n.crs = parts["meta"], parts["crs"]
        n.set_snapshots(parts["weights"].index)
        n.snapshot_weightings = parts["weights"]
        for name in sorted(parts["static"], key=lambda name: name != "Bus"):
            _add(n, name, parts["static"][name])
            n.components[name].dynamic.update(parts["dynamic"].get(name, {}))
    return n


def same_parts(one: Any, other: Any) -> bool:
    """Tell whether two networks that were taken apart are equal."""
    if isinstance(one, pd.DataFrame):
        return one.equals(other)
    if isinstance(one, dict) and isinstance(other, dict):
        return one.keys() == other.keys() and all(same_parts(one[k], other[k]) for k in one)
    return one is other or (one == other) is True


def _add(n: Network, name: str, table: pd.DataFrame) -> None:
    component = n.components[name]
    if name == "Shape":
        table = table.assign(geometry=gpd.GeoSeries.from_wkt(table["geometry"], crs=n.crs))
    known = table.columns.isin(component.defaults.index) | table.columns.str.match(r"bus\d+$")
    n.add(name, table.index, overwrite=True, **table.loc[:, known])
    # Adding fills gaps with defaults, and takes some names of columns for its own parameters.
    if len(component.static) == len(table):
        for column in table.columns.drop("geometry", errors="ignore"):
            component.static[column] = table[column]
