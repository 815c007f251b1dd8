"""`load`: a PyPSA network from a bundled name, a file, a folder or a pandapower net."""

import logging
import os
import tomllib
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd
import pypsa

from pypsa_zonal.errors import InputError, ZonalError, listing, suggestion
from pypsa_zonal.io.bundled import bundled_files, bundled_names
from pypsa_zonal.io.bundled_case import build_case
from pypsa_zonal.io.bundled_grid import add_wires
from pypsa_zonal.io.bundled_market import add_market
from pypsa_zonal.io.from_pandapower import from_pandapower, read_pandapower_json
from pypsa_zonal.io.matpower import read_matpower
from pypsa_zonal.io.pypsa_files import read_csv_folder, read_excel, read_netcdf
from pypsa_zonal.market.ntc import add_ntc

_Reader = tuple[str, Callable[[Path], pypsa.Network]]
_FOLDER: _Reader = ("a PyPSA CSV folder", read_csv_folder)
_READERS: dict[str, _Reader] = {
    ".nc": ("a PyPSA netCDF file", read_netcdf),
    ".m": ("a MATPOWER case", read_matpower),
    ".json": ("a pandapower network", read_pandapower_json),
    ".xlsx": ("a PyPSA workbook", read_excel),
    ".xlsm": ("a PyPSA workbook", read_excel),
}
_PICKLED = (".h5", ".hdf5", ".p", ".pkl", ".pickle")


def load(source: str | os.PathLike[str] | Any) -> pypsa.Network:
    """Load a network.

    Parameters
    ----------
    source : str, path or pandapower net
        A bundled name such as ``"cee"``, ``"nordic"`` or ``"six-bus"``; a PyPSA netCDF file
        (``.nc``), workbook (``.xlsx``) or CSV folder; a MATPOWER case (``.m``); or a pandapower
        network, as an object or a ``.json`` file. A bundled name wins over a folder of the same
        name: write ``"./cee"`` for the folder.

    Returns
    -------
    pypsa.Network
        A new, plain network on every call.

    Raises
    ------
    InputError
        If `source` does not exist, is damaged or is not a network.
    """
    with _quietly():
        if isinstance(source, str) and source in bundled_files():
            return _build_bundled(source)
        if isinstance(source, str | os.PathLike):
            return _read_path(os.fspath(source))
        if any(kind.__name__ == "pandapowerNet" for kind in type(source).__mro__):
            return from_pandapower(source)
    raise InputError(
        f"Cannot load a {type(source).__name__}: give a bundled name, a path or a pandapower net."
    )


def _build_bundled(name: str) -> pypsa.Network:
    file = bundled_files()[name]
    settings = tomllib.loads(file.read_text(encoding="utf-8"))
    n = pypsa.Network(name=name)
    n.meta.update(description=settings["description"], source=settings["source"])
    if "zones" in settings:
        n.set_snapshots(pd.DatetimeIndex(settings["snapshots"]).as_unit("ns"))
        add_wires(n, file.parent, settings)
        add_market(n, file.parent, settings)
    else:
        build_case(n, settings)
    for ntc in settings.get("ntcs", []):
        add_ntc(n, ntc["from"], ntc["to"], forward=ntc["forward"], backward=ntc["backward"])
    return n


def _read_path(source: str) -> pypsa.Network:
    path = Path(source).expanduser()
    kind, read = _reader_of(path, source)
    try:
        n = read(path)
    except ZonalError:
        raise
    except Exception as error:  # the libraries underneath raise anything on a damaged file
        cause = str(error).partition("\n")[0]
        raise InputError(
            f"Cannot read '{path}' as {kind} ({type(error).__name__}: {cause}). "
            "Check that it is complete, or export it again."
        ) from error
    if n.buses.empty:
        raise InputError(f"'{path}' holds no buses, so it is not {kind} of a network.")
    return n


def _reader_of(path: Path, source: str) -> _Reader:
    if "://" in source:
        raise InputError(f"'{source}' is an address. Download the file and give its path.")
    if not source or not os.path.exists(path):  # noqa: PTH110 (Path.exists raises on long names)
        raise _not_found(path, source)
    if path.is_dir():
        return _FOLDER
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


def _not_found(path: Path, source: str) -> InputError:
    names = bundled_names()
    if (source == path.name and not path.suffix) or not source:
        remedy = suggestion(source, names) or f" Bundled: {listing(names, most=len(names))}."
        return InputError(f"{source!r} is neither a bundled network nor a path.{remedy}")
    beside = [file.name for file in path.parent.glob("*")]
    return InputError(f"'{path}' does not exist.{suggestion(path.name, beside)}")


@contextmanager
def _quietly() -> Iterator[None]:
    """Hold back PyPSA's progress and version notes, and its online check for a new release."""

    def is_news(record: logging.LogRecord) -> bool:
        routine = str(record.msg).startswith(("Importing network from PyPSA", "Error, no buses"))
        return record.levelno > logging.INFO and not routine

    logger = logging.getLogger("pypsa.network.io")
    logger.addFilter(is_news)
    try:
        offline = pypsa.option_context("general.allow_network_requests", False)
        with offline, warnings.catch_warnings():
            warnings.simplefilter("ignore", FutureWarning)
            warnings.simplefilter("ignore", DeprecationWarning)
            yield
    finally:
        logger.removeFilter(is_news)
