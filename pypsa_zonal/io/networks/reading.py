"""A network from a file, a folder or a pandapower net."""

import logging
import os
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import pypsa

from pypsa_zonal.compat.threads import keeping_warning_filters, shared
from pypsa_zonal.errors import InputError, ZonalError, suggestion
from pypsa_zonal.io.networks.from_pandapower import read_pandapower_json
from pypsa_zonal.io.networks.limits import require_shallow, too_deep
from pypsa_zonal.io.networks.matpower import read_matpower
from pypsa_zonal.io.networks.operators.reading import SUFFIXES, profile_files, read_operator_file
from pypsa_zonal.io.networks.pypsa_files import read_csv_folder, read_netcdf, read_workbook

_Reader = tuple[str, Callable[[Path], pypsa.Network]]
_FOLDER: _Reader = ("a PyPSA CSV folder", read_csv_folder)
_OPERATORS: _Reader = ("an operator's file", read_operator_file)
_READERS: dict[str, _Reader] = {
    ".nc": ("a PyPSA netCDF file", read_netcdf),
    ".m": ("a MATPOWER case", read_matpower),
    ".json": ("a pandapower network", read_pandapower_json),
    ".xlsx": ("a PyPSA workbook", read_workbook),
    ".xlsm": ("a PyPSA workbook", read_workbook),
    **dict.fromkeys(SUFFIXES, _OPERATORS),
}
_PICKLED = (".h5", ".hdf5", ".p", ".pkl", ".pickle")


def read_network(source: str) -> pypsa.Network:
    """Read a file or a folder in whichever format it has."""
    path = Path(source).expanduser()
    kind, read = _reader_of(path, source)
    try:
        n = read(path)
    except ZonalError:
        raise
    except RecursionError:
        raise too_deep(f"'{path}'") from None
    except MemoryError:
        raise InputError(f"'{path}' does not fit in memory. Give it fewer snapshots.") from None
    except Exception as error:  # the libraries underneath raise anything on a damaged file
        cause = str(error).partition("\n")[0]
        raise InputError(
            f"Cannot read '{path}' as {kind} ({type(error).__name__}: {cause}). "
            "Check that it is complete, or export it again."
        ) from error
    if n.buses.empty:
        raise InputError(f"'{path}' holds no buses, so it is not {kind} of a network.")
    require_shallow([n.meta], f"The meta data of '{path}'")
    return n


def _reader_of(path: Path, source: str) -> _Reader:
    if "://" in source:
        raise InputError(f"'{source}' is an address. Download the file and give its path.")
    if not os.path.exists(path):  # noqa: PTH110 (Path.exists raises on long names)
        beside = [file.name for file in path.parent.glob("*")]
        raise InputError(f"'{path}' does not exist.{suggestion(path.name, beside)}")
    if path.is_dir():
        return _FOLDER if (path / "buses.csv").exists() or not profile_files(path) else _OPERATORS
    if not path.is_file():
        raise InputError(f"'{path}' is a device or a pipe. Save its content as a file.")
    suffix = path.suffix.lower()
    if suffix in _READERS:
        return _READERS[suffix]
    if suffix in _PICKLED:
        raise InputError(
            f"'{path}' is in a format that holds pickles, which can run code when read. If you "
            "trust it, open it with the tool that wrote it and save it as .nc or .json."
        )
    remedy = "Give the folder that holds it." if suffix == ".csv" else "Convert it to one of these."
    raise InputError(
        f"'{path}' is not in a known format ({', '.join(_READERS)} or a CSV folder). {remedy}"
    )


@shared
@contextmanager
def quietly() -> Iterator[None]:
    """Hold back PyPSA's progress and version notes, and its online check for a new release."""

    def is_news(record: logging.LogRecord) -> bool:
        routine = str(record.msg).startswith(("Importing network from PyPSA", "Error, no buses"))
        return record.levelno > logging.INFO and not routine

    logger = logging.getLogger("pypsa.network.io")
    logger.addFilter(is_news)
    try:
        offline = pypsa.option_context("general.allow_network_requests", False)
        with offline, keeping_warning_filters(), warnings.catch_warnings():
            warnings.simplefilter("ignore", FutureWarning)
            warnings.simplefilter("ignore", DeprecationWarning)
            yield
    finally:
        logger.removeFilter(is_news)
