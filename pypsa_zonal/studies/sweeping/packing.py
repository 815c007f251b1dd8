"""A study as bytes for other processes, with whatever the user's functions refer to."""

import io
import pickle
import sys
import threading
import weakref
from contextlib import ExitStack, suppress
from typing import Any

import cloudpickle
import linopy

from pypsa_zonal.errors import InputError
from pypsa_zonal.studies.sweeping.fingerprint import is_library
from pypsa_zonal.studies.sweeping.release import CODE
from pypsa_zonal.studies.sweeping.study import Study

# What cloudpickle takes by value is a setting of the process.
_ONE_AT_A_TIME = threading.Lock()


def pack(study: Study) -> bytes:
    """Pickle the study with the code of the user's functions, which workers may not have."""
    definitions: list[Any] = [type(design) for design in study.designs.values()]
    for axis in study.axes:
        definitions += [getattr(f, "func", f) for f in (axis.change, *axis.values) if callable(f)]
    own = {f.__module__ for f in definitions if not is_library(f)} & sys.modules.keys()
    with _ONE_AT_A_TIME, suppress(pickle.PicklingError, TypeError), ExitStack() as stack:
        for name in own - cloudpickle.list_registry_pickle_by_value():
            cloudpickle.register_pickle_by_value(sys.modules[name])
            stack.callback(cloudpickle.unregister_pickle_by_value, sys.modules[name])
        return _dumps(study)
    try:
        return _dumps(study)
    except (pickle.PicklingError, TypeError) as error:
        raise InputError(
            f"The sweep cannot be sent to other processes: {error}. Keep open files and the like "
            "out of its functions, or run with workers=1."
        ) from error


def _require_same_code(code: str) -> None:
    if code != CODE:
        raise InputError(
            "A worker runs another release of pypsa-zonal, whose results would be mixed with this "
            "one's. Install the same release everywhere, and restart the workers and this program."
        )


class _SameCode:
    """Checks the release where it is unpickled. One that lacks the check cannot unpickle it."""

    def __reduce__(self) -> tuple[Any, ...]:
        return _require_same_code, (CODE,)


class _Pickler(cloudpickle.Pickler):
    """Also takes solved networks, which hold a solver and weak references to themselves."""

    def reducer_override(self, obj: Any) -> Any:
        if isinstance(obj, weakref.ref) and obj() is not None:
            return weakref.ref, (obj(),)
        if isinstance(obj, linopy.Model | weakref.ref):
            return type(None), ()
        return super().reducer_override(obj)


def unpack(payload: bytes) -> Study:
    """Return the study that `pack` was given."""
    return pickle.loads(payload)[1]


def _dumps(study: Study) -> bytes:
    buffer = io.BytesIO()
    _Pickler(buffer).dump((_SameCode(), study))
    return buffer.getvalue()
