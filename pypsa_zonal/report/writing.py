"""`write_report`."""

from collections.abc import Mapping
from pathlib import Path

import xarray as xr
from pypsa import Network

from pypsa_zonal.ac.load_flow.outcome import ACCheck
from pypsa_zonal.errors import InputError, require_known
from pypsa_zonal.io.saving.replacing import replacing
from pypsa_zonal.report.comparison_page import comparison_page
from pypsa_zonal.report.sweep_page import sweep_page
from pypsa_zonal.studies.comparison import Comparison


def write_report(
    study: Comparison | xr.Dataset,
    path: str | Path,
    *,
    network: Network | None = None,
    ac: Mapping[str, ACCheck] | None = None,
) -> Path:
    """Write one HTML page that opens offline: findings, interactive maps, charts and tables.

    A long run is cut to a few megabytes, and the page says what it leaves out. An existing file
    is replaced only when the new one is complete.

    Parameters
    ----------
    study : Comparison or xarray.Dataset
        What `Comparison.run` or `sweep` returns.
    path : str or Path
        A name that ends in ``.html``.
    network : pypsa.Network, optional
        For a sweep, which does not keep its grid. Without it, the maps show zones and borders.
    ac : mapping from label to ACCheck, optional
        For a comparison: the AC checks of its designs.

    Returns
    -------
    Path
    """
    target = check_report_name(path)
    if isinstance(study, Comparison):
        if network is not None:
            raise InputError("A comparison holds its own network. Leave out network=.")
        if not isinstance(ac, Mapping | None):
            raise InputError("ac takes a mapping from each design's label to its check_ac.")
        require_known(ac or {}, study.results, "design", "ac")
        page = comparison_page(study, ac or {})
    elif isinstance(study, xr.Dataset) and "status" in study:
        if ac is not None:
            raise InputError("A sweep holds its own AC checks. Run it with ac=True instead.")
        page = sweep_page(study, network)
    else:
        raise InputError(
            f"No report can be written of a {type(study).__name__}. Give what Comparison.run or "
            "sweep returns; compare returns only a table."
        )
    text = page.html()
    with replacing(target) as draft:
        draft.write_text(text, encoding="utf-8")
    return target


def check_report_name(path: str | Path) -> Path:
    """Return a path that `write_report` takes, so that a wrong one is found before solving."""
    target = Path(path).expanduser()
    if target.suffix.lower() not in (".html", ".htm") or target.is_dir():
        raise InputError(f"The report cannot go to {target}. Give a file that ends in .html.")
    return target
