"""Where the bundled networks are, and which there are."""

from pathlib import Path

_PACKAGE = Path(__file__).resolve().parents[1]
#: The folder of the bundled networks: inside the package in a wheel, beside it in a checkout.
NETWORKS = (
    _PACKAGE / "networks" if (_PACKAGE / "networks").is_dir() else _PACKAGE.parent / "networks"
)


def bundled_files() -> dict[str, Path]:
    """Map each bundled name to the TOML file that describes it."""
    grids = {file.parent.name: file for file in sorted(NETWORKS.glob("*/grid.toml"))}
    cases = {file.stem: file for file in NETWORKS.glob("cases/*.toml")}
    return grids | dict(sorted(cases.items()))


def bundled_names() -> list[str]:
    """Return the names that `load` knows: the large grids, then the small cases."""
    return list(bundled_files())
