"""A DataFrame as a netCDF group that xarray can open, and back with the same labels and types.

A group has the dimensions ``row`` and ``column``, with a variable for each level of their labels.
The cells are in ``values`` if they have one type, and else in a variable for each type.
"""

import json
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

Node = dict[str, Any]
Convert = Callable[[Any], Any]
_TIME_UNITS = {"s": "seconds", "ms": "milliseconds", "us": "microseconds", "ns": "nanoseconds"}
_WORTH_COMPRESSING = 256


def write_frame(group: Any, frame: pd.DataFrame, encode: Convert) -> Node:
    """Fill a group and return what `read_frame` needs. `encode` turns odd cells into JSON."""
    node: Node = {
        "group": group.path,
        "index": _write_labels(group, "row", frame.index, encode),
        "columns": _write_labels(group, "column", frame.columns, encode),
        "blocks": [],
    }
    by_type: dict[Any, list[int]] = {}
    for position, dtype in enumerate(frame.dtypes):
        by_type.setdefault(dtype, []).append(position)
    for number, (dtype, positions) in enumerate(by_type.items()):
        name, across = "values", "column"
        block: Node = {}
        if len(by_type) > 1:
            name, across, block = f"values_{number}", f"column_{number}", {"positions": positions}
            group.createDimension(across, len(positions))
        cells = _cells(frame.iloc[:, positions], dtype)
        block |= _write(group, name, ("row", across), cells, encode) | _describe(dtype, encode)
        node["blocks"].append(block)
    return node


def read_frame(root: Any, node: Node, decode: Convert) -> pd.DataFrame:
    """Return the frame that `write_frame` wrote."""
    group = root[node["group"]]
    index, columns = (_read_labels(group, node[axis], decode) for axis in ("index", "columns"))
    parts = []
    for block in node["blocks"]:
        cells = _read(group, block, decode)
        part = pd.DataFrame(cells, columns=block.get("positions"), dtype=cells.dtype)
        parts.append(part.astype(_dtype(block, decode)))
    if not parts:
        return pd.DataFrame(np.empty((len(index), 0)), index, columns)
    return pd.concat(parts, axis=1).sort_index(axis=1).set_axis(index).set_axis(columns, axis=1)


def _write_labels(group: Any, dimension: str, index: pd.Index, encode: Convert) -> Node:
    group.createDimension(dimension, len(index))
    nested, levels = isinstance(index, pd.MultiIndex), []
    for number in range(index.nlevels):
        level = index.get_level_values(number)
        name = f"{dimension}_level_{number}" if nested else dimension
        stored = _write(group, name, (dimension,), _cells(level, level.dtype), encode)
        levels.append(stored | _describe(level.dtype, encode) | {"name": encode(level.name)})
    return {"levels": levels, "nested": nested, "freq": getattr(index, "freqstr", None)}


def _read_labels(group: Any, node: Node, decode: Convert) -> pd.Index:
    levels = []
    for level in node["levels"]:
        cells = _read(group, level, decode)
        labels = pd.Index(cells, cells.dtype, name=decode(level["name"]), tupleize_cols=False)
        levels.append(labels.astype(_dtype(level, decode)))
    if node["nested"]:
        return pd.MultiIndex.from_arrays(levels)
    return pd.DatetimeIndex(levels[0], freq=node["freq"]) if node["freq"] else levels[0]


def _cells(data: pd.DataFrame | pd.Index, dtype: Any) -> np.ndarray:
    native = isinstance(dtype, np.dtype) and dtype.kind in "fiubMm"
    return data.to_numpy() if native else data.to_numpy(object)


def _describe(dtype: Any, encode: Convert) -> Node:
    if isinstance(dtype, pd.CategoricalDtype):
        categories = encode(dtype.categories.to_list())
        return {"dtype": "category", "categories": categories, "ordered": dtype.ordered}
    return {"dtype": "object" if dtype.name == "geometry" else str(dtype)}


def _dtype(node: Node, decode: Convert) -> Any:
    if node["dtype"] == "category":
        return pd.CategoricalDtype(decode(node["categories"]), node["ordered"])
    # In pandas 2, which has no such type, "str" would turn a missing value into "nan".
    return pd.Index([""]).dtype if node["dtype"] == "str" else node["dtype"]


def _write(
    group: Any, name: str, dimensions: tuple[str, ...], cells: np.ndarray, encode: Convert
) -> Node:
    kind, node = cells.dtype.kind, {"variable": name, "stored": cells.dtype.name}
    if kind == "O":
        node["stored"] = "text"
        if not all(isinstance(cell, str) and "\0" not in cell for cell in cells.flat):
            node["stored"] = "json"
            cells = np.frompyfunc(lambda cell: json.dumps(encode(cell)), 1, 1)(cells)
        variable = group.createVariable(name, str, dimensions)
    else:
        cells = cells.view("i8") if kind in "Mm" else cells.view("i1") if kind == "b" else cells
        large = cells.size > _WORTH_COMPRESSING
        variable = group.createVariable(
            name, cells.dtype, dimensions, zlib=large, complevel=1, fletcher32=large
        )
    if kind == "M":
        variable.units = f"{_TIME_UNITS[np.datetime_data(node['stored'])[0]]} since 1970-01-01"
    if cells.size:
        variable[:] = cells
    return node


def _read(group: Any, node: Node, decode: Convert) -> np.ndarray:
    variable = group[node["variable"]]
    variable.set_auto_mask(False)
    if node["stored"] not in ("text", "json"):
        return np.asarray(variable[:]).view(node["stored"])
    cells = np.asarray(variable[:], object) if variable.size else np.empty(variable.shape, object)
    if node["stored"] == "json":
        return np.frompyfunc(lambda cell: decode(json.loads(cell)), 1, 1)(cells)
    return cells
