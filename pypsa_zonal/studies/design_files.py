"""The parameters of a design's text that name files, as in ``flow-based:ptdf=domain.csv``."""

import re
from pathlib import Path

import pandas as pd

from pypsa_zonal.errors import InputError
from pypsa_zonal.io.tables.conventions import TableFormat
from pypsa_zonal.io.tables.readers import read_allocations, read_domain
from pypsa_zonal.io.tables.sheets import split_source

FILES = ("ptdf", "lta", "allocation_constraints")
_PARAMETER = re.compile(r"\s*[\w-]+\s*=")
# A plus joins files where it follows a suffix; elsewhere it is part of a name.
_JOINT = re.compile(r"(?i)(?:(?<=\.csv)|(?<=\.txt)|(?<=\.json)|(?<=\.xlsx))\s*\+\s*")


def items(parameters: str) -> list[str]:
    """Split parameters at their commas, but not at those in the name of a file."""
    found: list[str] = []
    for item in parameters.split(",") if parameters else ():
        if found and _key(found[-1]) in FILES and not _PARAMETER.match(item):
            found[-1] += f",{item}"
        else:
            found.append(item)
    return found


def read_file(key: str, text: str, format: TableFormat | None) -> pd.Series | pd.DataFrame:
    """Return the table that the parameter `key` names."""
    if not text:
        raise InputError(f"{key} names no file. Write {key}=FILE.")
    if key != "ptdf":
        return read_allocations(text, format)
    return read_domain([text] if split_source(text)[0].is_file() else _JOINT.split(text), format)


def located(design: str, folder: Path) -> str:
    """Return a design's text with its files in `folder`, unless their paths are absolute."""
    name, colon, rest = design.partition(":")
    found = []
    for item in items(rest):
        key, _, value = (part.strip() for part in item.partition("="))
        if _key(item) in FILES and value and value.lower() != "none":
            paths = (Path(own.replace("\\", "/")).expanduser() for own in _JOINT.split(value))
            item = f"{key}={'+'.join(str(folder / path) for path in paths)}"
        found.append(item)
    return name + colon + ",".join(found)


def _key(item: str) -> str:
    key, equals, _ = item.partition("=")
    return key.strip().replace("-", "_") if equals else ""
