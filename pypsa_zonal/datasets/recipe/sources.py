"""The public source files: found on disk, or downloaded once, and always checked by hash."""

import hashlib
import os
from pathlib import Path
from typing import Any

from pypsa_zonal.compat.extras import require
from pypsa_zonal.datasets.recipe.assumptions import Recipe, read_toml
from pypsa_zonal.errors import InputError

CACHE_VARIABLE = "PYPSA_ZONAL_CACHE"


def _downloads(static_model: bool) -> dict[str, dict[str, Any]]:
    """Return the sources of a grid from the map, or of one from the operators' static model."""
    unused = "gridkit" if static_model else "substations"
    return {name: own for name, own in read_toml("sources")["downloads"].items() if name != unused}


def pinned_files(recipe: Recipe, static_model: bool = False) -> dict[str, tuple[str, str]]:
    """Map each file that a recipe reads, as ``folder/name``, to its address and its SHA-256."""
    polygons = {f"{polygon}.geojson" for polygon in recipe.zones["polygon"]}
    return {
        f"{folder}/{name}": (f"{entry['address']}/{name}", sha256)
        for folder, entry in _downloads(static_model).items()
        for name, sha256 in entry["sha256"].items()
        if folder != "zones" or name in polygons
    }


def credits_of(recipe: Recipe, static_model: bool = False) -> list[dict[str, str]]:
    """List what each source gives, with its credit and its licence."""
    entries = [
        *([read_toml("static_model")["source"]] if static_model else []),
        *_downloads(static_model).values(),
        *read_toml("sources")["figures"],
        *recipe.region["figures"],
    ]
    return [{key: text for key, text in entry.items() if key != "sha256"} for entry in entries]


def fetch(files: dict[str, tuple[str, str]], source: str | Path | None = None) -> Path:
    """Return a folder that holds the pinned files.

    `source` is such a folder, or the web address of a mirror of one. Without it the files come
    from their own addresses. Downloads are kept in the user's cache.
    """
    mirror = str(source).rstrip("/") if str(source).startswith(("http://", "https://")) else None
    if source is not None and mirror is None:
        folder = Path(source).expanduser()
        for name, (address, sha256) in files.items():
            _check(folder / name, address, sha256)
        return folder
    pooch = require("pooch", "Building a detailed grid")
    folder = Path(os.environ.get(CACHE_VARIABLE) or pooch.os_cache("pypsa-zonal"))
    for name, (address, sha256) in files.items():
        _download(folder / name, f"{mirror}/{name}" if mirror else address, sha256)
    return folder


def _check(file: Path, address: str, sha256: str) -> None:
    if not file.is_file():
        raise InputError(f"The source file {file} is missing. Download it from {address}.")
    if hashlib.sha256(file.read_bytes()).hexdigest() != sha256:
        raise InputError(
            f"The source file {file} is truncated or of another version: its SHA-256 is not the "
            f"pinned one. Download it again from {address}."
        )


def _download(file: Path, address: str, sha256: str) -> None:
    pooch, requests = (
        require("pooch", "Building a detailed grid"),
        require("requests", "Building a detailed grid"),
    )
    remedy = "Try again, or pass a folder that holds the files as the source (--source DIR)."
    try:
        pooch.retrieve(address, f"sha256:{sha256}", fname=file.name, path=file.parent)
    except requests.HTTPError as error:
        status = error.response.status_code
        raise InputError(f"The server answered {status} for {address}. {remedy}") from error
    except (requests.ConnectionError, requests.Timeout) as error:
        raise InputError(
            f"Could not reach {address}: there is no network, or the server is down. {remedy}"
        ) from error
    except (requests.RequestException, ValueError) as error:
        raise InputError(
            f"The download of {address} is truncated or is not the pinned file, and was not "
            f"kept. {remedy}"
        ) from error
    except OSError as error:
        raise InputError(
            f"Could not write {file}: {error}. Set {CACHE_VARIABLE} to a writable folder."
        ) from error
