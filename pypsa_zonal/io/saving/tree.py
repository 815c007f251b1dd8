"""Results as a JSON tree whose tables are netCDF groups.

Reading builds only what `classes` allows, and imports nothing that a file names.
"""

import math
import re
import warnings
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import fields, is_dataclass
from datetime import datetime
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_zonal.clearing.design import Design
from pypsa_zonal.errors import MarketWarning, ZonalError
from pypsa_zonal.io.saving.classes import (
    SavedDesign,
    class_name,
    defined_design,
    own_base,
    own_class,
)
from pypsa_zonal.io.saving.frames import Node, read_frame, write_frame
from pypsa_zonal.io.saving.networks import put_together, same_parts, take_apart

_COLLECTIONS = {kind.__name__: kind for kind in (tuple, set, frozenset)}


class Writer:
    """Turns values into JSON, and writes their tables to a netCDF file."""

    def __init__(self, root: Any) -> None:
        self._root = root
        self._groups: set[str] = set()
        self._objects: list[Any] = []
        self._networks: list[dict[str, Any]] = []

    def encode(self, value: Any, where: str = "") -> Any:
        """Return the JSON for a value, whose tables go in groups under `where`."""
        if isinstance(value, np.number | np.bool_ | np.str_) and value.dtype.kind != "m":
            value = value.item()
        if isinstance(value, float) and not math.isfinite(value):
            return {"type": "float", "value": str(value)}
        if value is None or isinstance(value, str | int | float):
            return value
        if isinstance(value, list):
            return [self.encode(item, f"{where}/{at}") for at, item in enumerate(value)]
        if isinstance(value, pd.DataFrame | pd.Series | pd.Index | np.ndarray):
            return self._table(value, where)
        if isinstance(value, Mapping):
            pairs = [[self.encode(k), self.encode(v, _below(where, k))] for k, v in value.items()]
            return {"type": "dict", "items": pairs}
        for name, kind in _COLLECTIONS.items():
            if isinstance(value, kind):
                return {"type": name, "items": self.encode(list(value), where)}
        if isinstance(value, Network):
            return self._network(value, where)
        if is_dataclass(value) and not isinstance(value, type):
            return self._object(value, where)
        return _scalar(value, where)

    def _table(self, value: Any, where: str) -> Node:
        if isinstance(value, pd.Index):
            return {"type": "index", "frame": self._table(pd.DataFrame(index=value), where)}
        if isinstance(value, pd.Series):
            frame = self._table(value.to_frame("values"), where)
            return {"type": "series", "name": self.encode(value.name), "frame": frame}
        if isinstance(value, np.ndarray):
            frame = self._table(pd.DataFrame(value.ravel()), where)
            return {"type": "array", "shape": value.shape, "frame": frame}
        while where in self._groups:
            where += "_"
        self._groups.add(where)
        group = self._root.createGroup(where)
        return {"type": "frame"} | write_frame(group, value, partial(self.encode, where=where))

    def _network(self, n: Network, where: str) -> Node:
        parts = take_apart(n)
        for number, earlier in enumerate(self._networks):
            if same_parts(parts, earlier):
                return {"type": "network", "id": number}
        self._networks.append(parts)
        return {
            "type": "network",
            "id": len(self._networks) - 1,
            "parts": self.encode(parts, where),
        }

    def _object(self, value: Any, where: str) -> Node:
        for number, earlier in enumerate(self._objects):
            if earlier is value:
                return {"type": "object", "id": number}
        self._objects.append(value)
        kind = type(value)
        if not isinstance(value, Design) and (base := own_base(kind)) and base is not kind:
            _warn(f"The {kind.__name__} is saved as a {base.__name__}, without what it adds.")
            kind = base
        node = {"type": "object", "id": len(self._objects) - 1, "class": class_name(kind)}
        state = {f.name: getattr(value, f.name) for f in fields(kind) if f.init}
        if isinstance(value, Design):
            node["label"] = value.name
            if "__init__" in vars(kind) and "__dataclass_fields__" not in vars(kind):
                state |= vars(value)
        if isinstance(value, SavedDesign):
            node["class"], state = value.origin, value.parameters | {"losses": value.losses}
        if isinstance(value, Design):
            # Without the default, an earlier release can still open the file.
            state.pop("pricing", None)
            state |= {"pricing": value.pricing} if value.pricing != "fixed" else {}
        return node | {"fields": {k: self.encode(v, _below(where, k)) for k, v in state.items()}}


class Reader:
    """Turns the JSON of a `Writer` back into values."""

    def __init__(self, root: Any) -> None:
        self._root = root
        self._seen: dict[tuple[str, int], Any] = {}
        self._stand_ins = 0

    def decode(self, node: Any) -> Any:
        """Return the value of a node."""
        if isinstance(node, list):
            return [self.decode(item) for item in node]
        if not isinstance(node, dict):
            return node
        match kind := node["type"]:
            case "frame":
                return read_frame(self._root, node, self.decode)
            case "series":
                return self.decode(node["frame"]).iloc[:, 0].rename(self.decode(node["name"]))
            case "index":
                return self.decode(node["frame"]).index
            case "array":
                return self.decode(node["frame"]).to_numpy().reshape(node["shape"])
            case "dict":
                return dict(self.decode(node["items"]))
            case "tuple" | "set" | "frozenset":
                return _COLLECTIONS[kind](self.decode(node["items"]))
            case "network" | "object":
                if (key := (kind, node["id"])) not in self._seen:
                    self._seen[key] = self._build(node)
                return self._seen[key]
            case "error":
                return _required(node["class"])(node["value"])
            case "text":
                self._stand_ins += 1
        return _SCALARS[kind](node["value"])

    def _build(self, node: Node) -> Any:
        if node["type"] == "network":
            return put_together(self.decode(node["parts"]))
        name, before = node["class"], self._stand_ins
        state = {key: self.decode(value) for key, value in node["fields"].items()}
        whole = self._stand_ins == before
        if "." not in name and (whole or "label" not in node):
            return _required(name)(**state)
        if whole and "label" in node and (kind := defined_design(name)):
            with suppress(TypeError, ValueError):
                return kind(**state)
        self._stand_ins += 1
        if "label" not in node:
            return state
        shared = {key: state.pop(key) for key in ("losses", "pricing") if key in state}
        return SavedDesign(node["label"], name, state, **shared)


_SCALARS: dict[str, Any] = {
    "float": float,
    "time": pd.Timestamp,
    "duration": pd.Timedelta,
    "missing": lambda _: pd.NA,
    "text": str,
}


def _scalar(value: Any, where: str) -> Node:
    if isinstance(value, datetime | np.datetime64):
        return {"type": "time", "value": pd.Timestamp(value).isoformat()}
    if isinstance(value, pd.Timedelta | np.timedelta64):
        return {"type": "duration", "value": str(pd.Timedelta(value))}
    if value is pd.NA:
        return {"type": "missing", "value": None}
    if isinstance(value, ZonalError):
        name = class_name(own_base(type(value)) or ZonalError)
        return {"type": "error", "class": name, "value": str(value)}
    _warn(f"{where.lstrip('/')} holds a {type(value).__name__}, which is saved only as text.")
    return {"type": "text", "value": str(value)}


def _below(where: str, key: Any) -> str:
    return f"{where}/{re.sub(r'[^A-Za-z0-9_]+', '_', str(key))[:100] or '_'}"


def _required(name: str) -> Any:
    if (kind := own_class(name)) is None:
        raise TypeError(f"this release has no class {name!r}")
    return kind


def _warn(message: str) -> None:
    warnings.warn(message, MarketWarning, stacklevel=3)
