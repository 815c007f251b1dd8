"""A job as bytes for other processes, with whatever the user's functions refer to."""

import io
import pickle
import sys
import threading
import weakref
from collections.abc import Iterable
from contextlib import ExitStack, suppress
from inspect import ismodule
from pathlib import PurePath
from typing import Any

import cloudpickle
import linopy

from pypsa_zonal.errors import InputError
from pypsa_zonal.parallel.release import CODE

# What cloudpickle takes by value is a setting of the process.
_ONE_AT_A_TIME = threading.Lock()


def pack(job: Any, definitions: Iterable[Any]) -> bytes:
    """Pickle a job with the code of the user's `definitions`, which workers may not have."""
    own = {f.__module__ for f in definitions if not is_library(f)} & sys.modules.keys()
    with _ONE_AT_A_TIME, suppress(pickle.PicklingError, TypeError), ExitStack() as stack:
        for name in own - cloudpickle.list_registry_pickle_by_value():
            cloudpickle.register_pickle_by_value(sys.modules[name])
            stack.callback(cloudpickle.unregister_pickle_by_value, sys.modules[name])
        return _dumps(job)
    try:
        return _dumps(job)
    except (pickle.PicklingError, TypeError) as error:
        raise InputError(
            f"The work cannot be sent to other processes: {error}. Keep open files and the like "
            "out of its functions, or run with workers=1."
        ) from error


class _ForThisRelease:
    """Unpickles as its job, but only under the code that pickled it."""

    def __init__(self, job: Any) -> None:
        self.job = job

    def __reduce__(self) -> tuple[Any, ...]:
        return _if_same_code, (CODE, self.job)


def _if_same_code(code: str, job: Any) -> Any:
    if code != CODE:
        raise InputError(
            "A worker runs another release of pypsa-zonal, whose results would be mixed with this "
            "one's. Install the same release everywhere, and restart the workers and this program."
        )
    return job


class _Pickler(cloudpickle.Pickler):
    """Also takes solved networks, which hold a solver and weak references to themselves."""

    def reducer_override(self, obj: Any) -> Any:
        if isinstance(obj, weakref.ref) and obj() is not None:
            return weakref.ref, (obj(),)
        if isinstance(obj, linopy.Model | weakref.ref):
            return type(None), ()
        return super().reducer_override(obj)


def _dumps(job: Any) -> bytes:
    buffer = io.BytesIO()
    _Pickler(buffer).dump(_ForThisRelease(job))
    return buffer.getvalue()


def is_library(definition: Any) -> bool:
    """Tell whether a module, function or class is Python's, ours or an installed package's."""
    home = getattr(definition, "__name__" if ismodule(definition) else "__module__", "builtins")
    package = (home or "__main__").partition(".")[0]
    file = getattr(sys.modules.get(package), "__file__", None) or ""
    installed = not {"site-packages", "dist-packages"}.isdisjoint(PurePath(file).parts)
    known = package == "pypsa_zonal" or package in sys.stdlib_module_names
    return package != "__main__" and (known or installed)
