"""Digests of a study's inputs that are the same in every process."""

import hashlib
import pickle
from collections.abc import Iterator, Mapping
from dataclasses import MISSING, fields, is_dataclass, replace
from functools import partial
from numbers import Real
from pathlib import Path, PurePath
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_zonal.market import store
from pypsa_zonal.parallel.packing import is_library
from pypsa_zonal.studies.sweeping.study import Study


def fingerprints(study: Study) -> dict[str, str]:
    """Return a digest of each input, under the words that a refusal uses for it."""
    axes = [[a.name, a.labels, a.values, None if a.built_in else a.change] for a in study.axes]
    inputs = {
        "network or snapshots": study.network,
        "designs": list(study.designs.items()),
        "axes or their functions": axes,
        "solver or windows": replace(study.settings, workers=None),
        "redispatch": study.redispatch,
        "AC check": study.ac_engine,
        "hourly tables": sorted(study.hourly),
    }
    return {name: _digest(value, ()) for name, value in inputs.items()}


def _digest(value: Any, within: tuple[int, ...]) -> str:
    if id(value) in within:
        return "itself"
    digest = hashlib.sha256()
    for item in _contents(value, (*within, id(value))):
        digest.update(item if isinstance(item, bytes) else f"{item}\0".encode())
    return digest.hexdigest()


def _contents(value: Any, within: tuple[int, ...]) -> Iterator[str | bytes]:
    """Yield what identifies a value. A pickle would not do: it differs from run to run."""
    inner = partial(_digest, within=within)
    if value is None or isinstance(value, str | bytes | PurePath):
        yield f"{value is None} {value!s}"
    elif isinstance(value, Real | np.bool_):
        yield repr(int(value) if float(value).is_integer() else float(value))  # type: ignore[arg-type]
    elif isinstance(value, np.ndarray):
        yield str(value.shape)
        if value.dtype.kind in "biuf":
            floats = value.astype("<f8") + 0.0
            yield np.where(np.isnan(floats), np.nan, floats).tobytes()
        else:
            yield from map(str, value.ravel())
    elif isinstance(value, pd.Index):
        yield from map(str, value)
    elif isinstance(value, pd.Series):
        yield inner([value.index, value.to_numpy()])
    elif isinstance(value, pd.DataFrame):
        yield inner([value.index, value.columns, value.to_numpy()])
    elif isinstance(value, Mapping):
        yield from sorted(inner(key) + inner(item) for key, item in value.items())
    elif isinstance(value, set | frozenset):
        yield from sorted(map(inner, value))
    elif isinstance(value, list | tuple):
        yield from map(inner, value)
    else:
        yield inner(_makings(value))


def _makings(value: Any) -> Any:
    """Return the plainer values that an object is made of."""
    if isinstance(value, Network):
        return _network_inputs(value)
    if isinstance(value, ModuleType):
        file = getattr(value, "__file__", None)
        own = file and Path(file).is_file() and not is_library(value)
        return [value.__name__, Path(str(file)).read_bytes() if own else None]
    if isinstance(value, partial):
        return [value.func, value.args, value.keywords]
    if isinstance(value, MethodType):
        return [value.__func__, value.__self__]
    if isinstance(value, CodeType):
        return [value.co_code, value.co_consts, value.co_names]
    if isinstance(value, staticmethod | classmethod | property):
        return value.fget if isinstance(value, property) else value.__func__
    if isinstance(value, FunctionType | type) and is_library(value):
        return value.__qualname__
    if isinstance(value, FunctionType):
        names = _names(value.__code__) & value.__globals__.keys()
        cells = [cell.cell_contents for cell in value.__closure__ or ()]
        used = {name: value.__globals__[name] for name in names}
        return [value.__code__, value.__defaults__, value.__kwdefaults__, cells, used]
    if isinstance(value, type):
        members = {k: v for k, v in vars(value).items() if k == "__call__" or k[:2] != "__"}
        return [value.__qualname__, value.__bases__, members]
    if callable(value) and hasattr(value, "__wrapped__"):
        return value.__wrapped__
    if is_dataclass(value):
        # Defaults are left out, so that a release with one more field still resumes.
        given = {f: getattr(value, f.name) for f in fields(value)}
        return [type(value), {f.name: v for f, v in given.items() if not _is_default(f, v)}]
    if not is_library(type(value)) and hasattr(value, "__dict__"):
        return [type(value), vars(value)]
    try:
        return pickle.dumps(value, protocol=4)
    except (pickle.PickleError, TypeError, AttributeError):
        return type(value).__qualname__


def _is_default(field: Any, value: Any) -> bool:
    default = field.default if field.default_factory is MISSING else field.default_factory()
    return default is not MISSING and _digest(default, ()) == _digest(value, ())


def _names(code: CodeType) -> set[str]:
    nested = [_names(constant) for constant in code.co_consts if isinstance(constant, CodeType)]
    return set(code.co_names).union(*nested)


def _network_inputs(n: Network) -> dict[str, Any]:
    """Return what differs from PyPSA's defaults, which change from version to version."""
    inputs = {"weights": n.snapshot_weightings, "market": n.meta.get(store.KEY)}
    for component in n.components:
        static, defaults = component.static, component.defaults
        if component.name in ("SubNetwork", "Shape", "LineType", "TransformerType") or static.empty:
            continue
        inputs[component.name] = static.index
        outputs = defaults.index[defaults["status"] == "Output"]
        for attribute, column in static.drop(columns=outputs, errors="ignore").items():
            default = defaults["default"].get(attribute, np.nan)
            unusual = column[column.notna() if pd.isna(default) else column != default]
            if len(unusual):
                inputs[f"{component.name} {attribute}"] = unusual
        for attribute, series in component.dynamic.items():
            if attribute not in outputs and not series.empty:
                inputs[f"{component.name} hourly {attribute}"] = series
    return inputs
