"""A sweep on disk: ``sweep.json``, a file for each finished part, and at last the results."""

import json
import zlib
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np
import xarray as xr

from pypsa_zonal import __version__
from pypsa_zonal.errors import InputError
from pypsa_zonal.io.saving.output import check_target, replacing, write_tables
from pypsa_zonal.studies.sweeping.dataset import Layout, assemble, totals_table
from pypsa_zonal.studies.sweeping.fingerprint import fingerprints
from pypsa_zonal.studies.sweeping.study import Block, Part, Study

FORMAT = "pypsa-zonal sweep"
FORMAT_VERSION = 1
_MANIFEST = "sweep.json"
_CARRY_ON = "The finished parts are kept, and the same sweep resumes from them."


def open_sweep(folder: str | Path) -> xr.Dataset:
    """Return the Dataset of the sweep in a folder, finished or not.

    Scenarios that have not run have the ``status`` ``pending``.

    Parameters
    ----------
    folder : str or Path
        What `sweep` was given as ``out``.
    """
    stored = Folder.read(Path(folder))
    return assemble(stored.layout, stored.parts, stored.finished())


@dataclass(frozen=True)
class Folder:
    """The folder of one sweep. It keeps the division into parts with which it began."""

    path: Path
    inputs: dict[str, str]
    layout: Layout
    parts: list[Part]

    @classmethod
    def claim(cls, path: Path, study: Study) -> "Folder":
        """Start a folder for the study, or return the one that the same inputs started."""
        if path.suffix in (".xlsx", ".csv", ".nc"):
            raise InputError(f"A sweep is kept in a folder, not in {path}. Leave out the suffix.")
        inputs = fingerprints(study)
        if (path / _MANIFEST).is_file():
            folder = cls.read(path)
            if changed := [name for name in inputs if inputs[name] != folder.inputs.get(name)]:
                raise InputError(
                    f"{path} holds a sweep of other inputs. These differ: {'; '.join(changed)}. "
                    "Choose another folder, or delete this one to start afresh."
                )
            return folder
        if path.is_file() or any(path.glob("[!.]*")):
            raise InputError(f"{path} is in use and holds no sweep. Choose a new or empty folder.")
        folder = cls(check_target(path), inputs, Layout.of(study), study.parts())
        manifest = {
            "format": FORMAT,
            "version": FORMAT_VERSION,
            "written_by": __version__,
            "inputs": inputs,
            "layout": asdict(folder.layout),
            "parts": [[p.designs, _ends(p.scenarios), _ends(p.hours)] for p in folder.parts],
        }
        with replacing(path / _MANIFEST) as draft:
            draft.write_text(json.dumps(manifest) + "\n", encoding="utf-8")
        return folder

    @classmethod
    def read(cls, path: Path) -> "Folder":
        file = path / _MANIFEST
        if not file.is_file():
            raise InputError(f"{path} holds no sweep: it has no {_MANIFEST}.")
        try:
            manifest = json.loads(file.read_text(encoding="utf-8"))
            version = manifest["version"]
            if (manifest["format"], version) == (FORMAT, FORMAT_VERSION):
                parts = [Part(tuple(d), range(*s), range(*h)) for d, s, h in manifest["parts"]]
                return cls(path, manifest["inputs"], Layout(**manifest["layout"]), parts)
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise InputError(f"{file} cannot be read ({error}). Use another folder.") from error
        raise InputError(
            f"The sweep in {path} has format version {version!r}, but this release reads version "
            f"{FORMAT_VERSION}. Upgrade pypsa-zonal."
        )

    def finished(self) -> dict[int, list[Block]]:
        """Return the blocks of each part on disk. A damaged file counts as not yet run."""
        found = {}
        for number in range(len(self.parts)):
            try:
                with self._file(number).open("rb") as file, np.load(file) as arrays:
                    headers = enumerate(json.loads(arrays["blocks"].tobytes()))
                    found[number] = [_block(at, header, arrays) for at, header in headers]
            except (OSError, ValueError, KeyError, EOFError, BadZipFile, zlib.error):
                continue
        return found

    def save(self, number: int, blocks: list[Block]) -> None:
        """Write a part, whole or not at all."""
        headers = [vars(block) | {"values": list(block.values)} for block in blocks]
        arrays: dict[str, Any] = {"blocks": np.frombuffer(json.dumps(headers).encode(), np.uint8)}
        for at, block in enumerate(blocks):
            arrays |= {f"{at}.{name}": values for name, values in block.values.items()}
        try:
            with replacing(self._file(number)) as draft, draft.open("wb") as file:
                np.savez_compressed(file, **arrays)
        except InputError as error:
            raise InputError(f"{error} {_CARRY_ON}") from error

    def publish(self, ds: xr.Dataset) -> None:
        """Write the Dataset as ``sweep.nc``, and its totals as ``totals.csv``."""
        try:
            write_tables({"totals": totals_table(ds)}, self.path)
            with replacing(self.path / "sweep.nc") as draft:
                # HDF5 may crash on a full disk, so it writes to memory.
                draft.write_bytes(ds.to_netcdf(engine="netcdf4"))
        except InputError as error:
            raise InputError(f"{error} {_CARRY_ON}") from error
        for left_by_a_kill in (self.path / "parts").glob(".*.npz"):
            left_by_a_kill.unlink(missing_ok=True)

    def _file(self, number: int) -> Path:
        return self.path / "parts" / f"{number:05d}.npz"


def _ends(positions: range) -> list[int]:
    return [positions.start, positions.stop]


def _block(at: int, header: dict[str, Any], arrays: Any) -> Block:
    values = {name: arrays[f"{at}.{name}"] for name in header.pop("values")}
    return Block(values=values, **header)
