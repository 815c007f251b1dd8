"""A sweep on disk: ``sweep.json``, a file for each finished part, and at last the results."""

import hashlib
import io
import json
from contextlib import suppress
from dataclasses import asdict, dataclass
from itertools import product
from pathlib import Path
from typing import Any
from zipfile import ZipFile

import numpy as np
import xarray as xr

from pypsa_zonal import __version__
from pypsa_zonal.errors import InputError
from pypsa_zonal.io.saving.netcdf import NETCDF_LOCK
from pypsa_zonal.io.saving.output import write_csv
from pypsa_zonal.io.saving.replacing import replacing
from pypsa_zonal.parallel.release import CODE
from pypsa_zonal.studies.sweeping.dataset import Layout, assemble, totals_table
from pypsa_zonal.studies.sweeping.study import Block, Part, Study

FORMAT = "pypsa-zonal sweep"
FORMAT_VERSION = 1
MANIFEST, PARTS, DATASET, TOTALS = "sweep.json", "parts", "sweep.nc", "totals.csv"
_CARRY_ON = "The finished parts are kept, and the same sweep resumes from them."


def open_sweep(folder: str | Path) -> xr.Dataset:
    """Return the Dataset of the sweep in a folder, finished or not.

    Scenarios that have not run have the ``status`` ``pending``.

    Parameters
    ----------
    folder : str or Path
        What `sweep` was given as ``out``.
    """
    stored = Folder.read(Path(folder).expanduser())
    ds = assemble(stored.layout, stored.parts, stored.finished())
    if "unused_renewables" in ds and "final_welfare" not in ds:
        # The first release counted it before the redispatch.
        ds["unused_renewables"].attrs["long_name"] = "wind and solar that the market leaves unused"
    return ds


@dataclass(frozen=True)
class Folder:
    """The folder of one sweep. It keeps the division into parts with which it began."""

    path: Path
    inputs: dict[str, str]
    layout: Layout
    parts: list[Part]
    written_by: str = __version__
    code: str | None = CODE
    """The digest of the code that wrote it. The first release kept none."""

    @classmethod
    def start(cls, path: Path, study: Study, inputs: dict[str, str]) -> "Folder":
        """Write the manifest of a study with these fingerprints."""
        folder = cls(path, inputs, Layout.of(study), study.parts())
        manifest = {
            "format": FORMAT,
            "version": FORMAT_VERSION,
            "written_by": folder.written_by,
            "code": folder.code,
            "inputs": inputs,
            "layout": asdict(folder.layout),
            "parts": [[p.designs, _ends(p.scenarios), _ends(p.hours)] for p in folder.parts],
        }
        with replacing(path / MANIFEST) as draft:
            draft.write_text(json.dumps(manifest) + "\n", encoding="utf-8")
        return folder

    @classmethod
    def read(cls, path: Path) -> "Folder":
        file = path / MANIFEST
        if not file.is_file():
            raise InputError(f"{path} holds no sweep: it has no {MANIFEST}.")
        try:
            manifest = json.loads(file.read_text(encoding="utf-8"))
            version = manifest["version"]
            if (manifest["format"], version) == (FORMAT, FORMAT_VERSION):
                parts = [Part(tuple(d), range(*s), range(*h)) for d, s, h in manifest["parts"]]
                release = manifest["written_by"], manifest.get("code")
                inputs, layout = dict(manifest["inputs"]), Layout(**manifest["layout"])
                return cls(path, inputs, layout, parts, *release)
        except (OSError, ValueError, KeyError, TypeError, RecursionError) as error:
            raise InputError(f"{file} cannot be read ({error}). Use another folder.") from error
        raise InputError(
            f"The sweep in {path} has format version {version!r}, but this release reads version "
            f"{FORMAT_VERSION}. Upgrade pypsa-zonal."
        )

    def finished(self) -> dict[int, list[Block]]:
        """Return the blocks of each part on disk. A damaged file counts as not yet run."""
        found = {}
        for number in range(len(self.parts)):
            # Damage makes zipfile, zlib, json and NumPy raise nearly anything.
            with suppress(Exception):
                found[number] = self._load(number)
        return found

    def save(self, number: int, blocks: list[Block]) -> None:
        """Write a part, whole or not at all."""
        headers = [vars(block) | {"values": list(block.values)} for block in blocks]
        arrays: dict[str, Any] = {"blocks": np.frombuffer(json.dumps(headers).encode(), np.uint8)}
        arrays["stamp"] = np.array(self._stamp(number))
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
            with replacing(self.path / TOTALS) as draft:
                write_csv(totals_table(ds), draft)
            with replacing(self.path / DATASET) as draft, NETCDF_LOCK:
                # HDF5 may crash on a full disk, so it writes to memory.
                draft.write_bytes(ds.to_netcdf(engine="netcdf4"))
        except InputError as error:
            raise InputError(f"{error} {_CARRY_ON}") from error
        for left_by_a_kill in (self.path / PARTS).glob(".????????.[0-9]*.npz"):
            left_by_a_kill.unlink(missing_ok=True)

    def _load(self, number: int) -> list[Block]:
        with ZipFile(self._file(number)) as archive:
            # Only reading a member to its end checks its sum, which np.load need not do.
            arrays = {
                name.removesuffix(".npy"): np.load(io.BytesIO(archive.read(name)))
                for name in archive.namelist()
            }
        headers = enumerate(json.loads(arrays["blocks"].tobytes()))
        blocks, part = [_block(at, header, arrays) for at, header in headers], self.parts[number]
        cases = sorted((block.design, at) for block in blocks for at in block.scenarios)
        stamped = self.code is None or arrays["stamp"].item() == self._stamp(number)
        if not stamped or cases != sorted(product(part.designs, part.scenarios)):
            raise ValueError("The file holds another part.")
        return blocks

    def _stamp(self, number: int) -> str:
        """Return what tells a part from one of other hours, inputs or code under its name."""
        identity = json.dumps([self.code, self.inputs, number], sort_keys=True)
        return hashlib.sha256(identity.encode()).hexdigest()

    def _file(self, number: int) -> Path:
        return self.path / PARTS / f"{number:05d}.npz"


def _ends(positions: range) -> list[int]:
    return [positions.start, positions.stop]


def _block(at: int, header: dict[str, Any], arrays: Any) -> Block:
    values = {name: arrays[f"{at}.{name}"] for name in header.pop("values")}
    return Block(values=values, **header)
