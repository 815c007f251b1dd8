"""`load`: a PyPSA network from a bundled name, a file, a folder or a pandapower net."""

import os
import tomllib
from functools import cache
from pathlib import Path
from typing import Any

import pandas as pd
import pypsa

from pypsa_zonal import compat
from pypsa_zonal.datasets.bundled import bundled_files, bundled_names
from pypsa_zonal.datasets.bundled_case import build_case
from pypsa_zonal.datasets.bundled_grid import add_wires
from pypsa_zonal.datasets.bundled_market import add_market
from pypsa_zonal.errors import InputError, listing, suggestion
from pypsa_zonal.io.networks.from_pandapower import from_pandapower
from pypsa_zonal.io.networks.reading import quietly, read_network
from pypsa_zonal.market.choices import set_currency
from pypsa_zonal.market.ntc import add_ntc


def load(source: str | os.PathLike[str] | Any) -> pypsa.Network:
    """Load a network.

    Parameters
    ----------
    source : str, path or pandapower net
        A bundled name such as ``"cee"``, ``"nordic"`` or ``"six-bus"``; a PyPSA netCDF file
        (``.nc``), workbook (``.xlsx``) or CSV folder; a MATPOWER case (``.m``); a pandapower
        network, as an object or a ``.json`` file; or an operator's file in UCTE-DEF, CGMES, PSS/E
        or XIIDM, packed or not. A bundled name wins over a folder of the same name: write
        ``"./cee"`` for the folder.

    Returns
    -------
    pypsa.Network
        A new, plain network on every call.

    Raises
    ------
    InputError
        If `source` does not exist, is damaged or is not a network.
    """
    with quietly():
        if isinstance(source, str) and source in bundled_files():
            return compat.copy_network(_build_bundled(source))
        if isinstance(source, str | os.PathLike):
            _refuse_unknown_name(os.fspath(source))
            return read_network(os.fspath(source))
        if any(kind.__name__ == "pandapowerNet" for kind in type(source).__mro__):
            return from_pandapower(source)
    raise InputError(
        f"Cannot load a {type(source).__name__}: give a bundled name, a path or a pandapower net."
    )


@cache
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
    if "currency" in settings:
        set_currency(n, settings["currency"])
    for ntc in settings.get("ntcs", []):
        add_ntc(n, ntc["from"], ntc["to"], forward=ntc["forward"], backward=ntc["backward"])
    return n


def _refuse_unknown_name(source: str) -> None:
    path, names = Path(source).expanduser(), bundled_names()
    is_name = source == path.name and not path.suffix
    if not source or (is_name and not os.path.exists(path)):  # noqa: PTH110 (raises on long names)
        remedy = suggestion(source, names) or f" Bundled: {listing(names, most=len(names))}."
        raise InputError(f"{source!r} is neither a bundled network nor a path.{remedy}")
