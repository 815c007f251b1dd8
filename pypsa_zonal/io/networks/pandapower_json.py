"""pandapower's JSON with nothing left in it that would make pandapower import or open anything.

Its reader imports the module of any object ``{"_module": …, "_class": …, "_object": …}``, also
within tables and objects, which are JSON in a string.
"""

import json
import sys
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pypsa_zonal.errors import InputError, MarketWarning, listing
from pypsa_zonal.io.networks import limits

_NET = ("pandapower.auxiliary", "pandapowerNet")
_TABLES = {
    *(("pandas", "DataFrame"), ("pandas.core.frame", "DataFrame")),
    *(("pandas", "Series"), ("pandas.core.series", "Series")),
}
_PLAIN = {
    *(("builtins", name) for name in ("complex", "tuple", "set", "frozenset")),
    *(("numpy", name) for name in ("array", "bool")),
}
_NUMBERS = (np.integer, np.floating, np.bool_)
# pandapower hands all other keys to pandas or a constructor, as arguments.
_KEYS = {
    *("_module", "_class", "_object", "orient", "dtype", "typ", "is_multiindex"),
    *("is_multicolumn", "index_name", "index_names", "column_name", "column_names"),
}
# Drawings, on which nothing that is read depends.
_UNUSED = ("geopandas", "shapely", "networkx", "geojson")


def read_text(path: Path) -> str:
    """Return the text of a file that is within the limits."""
    raw = limits.limited_bytes(path, limits.JSON_BYTES)
    # Within a table, which is a string, any of these marks may be written as an escape.
    values = sum(raw.count(mark) for mark in (b",", b"[", b"{", b"\\u00"))
    limits.require_count(values, limits.JSON_VALUES, "values", f"'{path}'")
    return raw.decode(json.detect_encoding(raw))


def without_code(text: str, path: Path) -> str:
    """Return the JSON with null for each object that is not data or pandapower's own."""
    left_out: set[str] = set()

    def cleaned(text: str) -> str:
        tree = json.loads(text, object_hook=vetted)
        limits.require_shallow([tree], f"'{path}'")
        text = json.dumps(tree, separators=(",", ":"))
        # As a label in a table, the word would be put together into an object only later.
        if text.count('"_module"') != text.count('"_module":'):
            raise InputError(f"'{path}' has '_module' as a name, which is reserved. Rename it.")
        return text

    def vetted(node: dict[str, Any]) -> Any:
        if "_module" not in node:
            return node
        kind = str(node["_module"]), str(node.get("_class"))
        holds_json = kind == _NET or kind in _TABLES or _is_pandapowers(*kind)
        if not (holds_json or _is_plain(*kind)):
            left_out.add(".".join(kind))
            return None
        if holds_json and isinstance(node.get("_object"), str):
            node["_object"] = cleaned(node["_object"])
        return {k: v for k, v in node.items() if k in _KEYS} if "_object" in node else node

    text = cleaned(text)
    if named := sorted(name for name in left_out if not name.startswith(_UNUSED)):
        warnings.warn(
            f"'{path}' names the code {listing(named)}, which is not loaded and has no effect.",
            MarketWarning,
            stacklevel=2,
        )
    return text


def _is_plain(module: str, name: str) -> bool:
    bases = {"numpy": _NUMBERS, "pandas": (pd.Index,)}.get(module, ())
    return (module, name) in _PLAIN or _is_loaded_subclass(module, name, bases)


def _is_pandapowers(module: str, name: str) -> bool:
    from pandapower.io_utils import JSONSerializableClass

    own = module.startswith("pandapower.")
    return own and _is_loaded_subclass(module, name, (JSONSerializableClass,))


def _is_loaded_subclass(module: str, name: str, bases: tuple[type, ...]) -> bool:
    # Not getattr, with which a module may import another.
    kind = vars(sys.modules[module]).get(name) if module in sys.modules else None
    return isinstance(kind, type) and issubclass(kind, bases)
