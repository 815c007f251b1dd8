"""`save` and `open_result`."""

import json
import platform
from contextlib import suppress
from dataclasses import is_dataclass
from datetime import UTC, datetime
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

import netCDF4
import numpy as np

from pypsa_zonal import __version__
from pypsa_zonal.errors import InputError
from pypsa_zonal.io.saving.classes import own_base
from pypsa_zonal.io.saving.netcdf import NETCDF_LOCK, replacing_netcdf, require_room_for
from pypsa_zonal.io.saving.tree import Reader, Writer

FORMAT = "pypsa-zonal result"
FORMAT_VERSION = 1
_LIBRARIES = (
    *("pypsa", "linopy", "highspy", "clarabel", "numpy", "scipy", "pandas"),
    *("pandapower", "lightsim2grid", "casadi"),
    *("pyscipopt", "gurobipy", "cplex", "xpress", "mosek"),
)
# A result that is opened and saved again keeps the versions that made it.
_OPENED: WeakKeyDictionary[Any, dict[str, str]] = WeakKeyDictionary()


def save(result: Any, path: str | Path) -> None:
    """Save a result whole, with its inputs, its design, and the versions and solver behind it.

    An existing file is replaced only when the new one is complete.

    Parameters
    ----------
    result : Result, Redispatch, ACCheck or Comparison
    path : str or Path
        A netCDF file, ending in ``.nc``.
    """
    if not (is_dataclass(result) and own_base(type(result))):
        raise InputError(
            f"A {type(result).__name__} cannot be saved. Give a Result, a Redispatch, an ACCheck "
            "or a Comparison; Comparison.run takes the arguments of compare."
        )
    with replacing_netcdf(check_file_name(path)) as draft:
        _write(result, draft)


def open_result(path: str | Path) -> Any:
    """Open what `save` wrote. No code from the file is run, and nothing is solved.

    Parameters
    ----------
    path : str or Path

    Returns
    -------
    Result, Redispatch, ACCheck or Comparison
        A design of your own comes back as itself if its class is defined in this session, and
        else as a stand-in with its name and parameters.
    """
    file = Path(path).expanduser()
    if not file.is_file():
        raise InputError(f"{path} does not exist, or is no file.")
    try:
        require_room_for(file)
        with NETCDF_LOCK, netCDF4.Dataset(file.resolve()) as root:
            _require_format(root, file)
            contents = json.loads(np.asarray(root["contents"][:]).tobytes())
            result = Reader(root).decode(contents)
            with suppress(TypeError):
                _OPENED[result] = {key: root.getncattr(key) for key in ("created", "versions")}
    except InputError:
        raise
    except (OSError, RuntimeError, LookupError, AttributeError, TypeError, ValueError) as error:
        raise InputError(
            f"{path} cannot be opened as a result ({getattr(error, 'strerror', None) or error}). "
            "It is damaged, in another format, or from a later release."
        ) from error
    return result


def check_file_name(path: str | Path) -> Path:
    """Return a path that `save` takes, so that a wrong one is found before solving."""
    if Path(path).suffix.lower() != ".nc":
        raise InputError(
            f"Results are saved as netCDF, so {path} must end in .nc. For CSV and Excel, use "
            "export, or --out on the command line."
        )
    return Path(path).expanduser()


def _write(result: Any, path: Path) -> None:
    with netCDF4.Dataset(path, "w") as root:
        root.setncatts(
            {"format": FORMAT, "format_version": FORMAT_VERSION, "kind": type(result).__name__}
            | (_OPENED[result] if result in _OPENED else _provenance())
            | {"solver": ", ".join(sorted(_solvers(result)))}
        )
        contents = np.frombuffer(json.dumps(Writer(root).encode(result)).encode(), "u1")
        root.createDimension("byte", len(contents))
        root.createVariable("contents", "u1", ["byte"], zlib=True, fletcher32=True)[:] = contents


def _require_format(root: Any, path: Path) -> None:
    if getattr(root, "format", None) != FORMAT:
        raise InputError(
            f"{path} is no saved result. Use load for a network, open_sweep for a sweep."
        )
    if root.format_version != FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {root.format_version}, but this release reads version "
            f"{FORMAT_VERSION}. Upgrade pypsa-zonal."
        )


def _provenance() -> dict[str, str]:
    versions = {"pypsa-zonal": __version__, "python": platform.python_version()}
    for library in _LIBRARIES:
        with suppress(PackageNotFoundError):
            versions[library] = version(library)
    now = datetime.now(UTC).isoformat(timespec="seconds")
    return {"created": now, "versions": json.dumps(versions)}


def _solvers(result: Any) -> set[str]:
    named = {getattr(result, "info", {}).get("solver"), getattr(result, "engine", None)}
    parts = [getattr(result, name, None) for name in ("market", "redispatch")]
    for part in filter(None, [*parts, *getattr(result, "results", {}).values()]):
        named |= _solvers(part)
    return {str(name) for name in named if name}
