"""A folder of exported files, with a record that tells them from the user's own."""

import codecs
import hashlib
import json
import re
import threading
from collections.abc import Callable, Mapping
from contextlib import ExitStack, suppress
from pathlib import Path

from pypsa_zonal.errors import InputError, listing
from pypsa_zonal.io.saving.replacing import drafting, flush, replacing, require_unread, writing_to

RECORD = ".pypsa-zonal-export.json"
Record = dict[str, list[str]]
"""By file name, the digests of what exports have written there."""

# The first release kept no record. Its exports are known by one table, and had these beside it.
_UNRECORDED = {
    "binding_limits": r"summary|(zonal_)?prices|surplus|accounts|welfare|cost|dispatch|(cut_)?flows"
    r"|loading|net_positions|unserved|violations|borders|redispatch(_\w+)?|details_\w+",
    "ac_summary": r"ac_\w+",
    "gains_by_participant": "zones|partitions|candidates|gains_by_zone",
    "agent_surplus": "table|surplus|samples|spread",
    "congestion_cost": "corridors",
    "table": "table",
}
_ONE_AT_A_TIME = threading.Lock()


def write_export(folder: Path, files: Mapping[str, Callable[[Path], object]]) -> None:
    """Make these files the folder's only export. Nothing changes until all are written."""
    with _ONE_AT_A_TIME, ExitStack() as stack:
        earlier = recorded_files(folder)
        _require_room(folder, set(files), earlier)
        drafts, record = {}, {}
        for name, write in files.items():
            drafts[name] = draft = stack.enter_context(drafting(folder / name))
            write(draft)
            flush(draft)
            record[name] = [_digest(draft)]
        # Whenever a kill comes, every file in the folder is on record.
        _write_record(folder, {k: earlier.get(k, []) + record.get(k, []) for k in earlier | record})
        for name in earlier | record:
            with writing_to(folder / name):
                if name in drafts:
                    drafts[name].replace(folder / name)
                else:
                    (folder / name).unlink(missing_ok=True)
        _write_record(folder, record)


def recorded_files(folder: Path) -> Record:
    """Return the files of the folder's last export, or raise if one of them must not be lost."""
    record = _read_record(folder) or {}
    for name in record:
        require_unread(folder / name)
    if edited := sorted(name for name in record if _digest(folder / name) not in record[name]):
        raise InputError(
            f"In {folder}, {listing(edited)} was changed after it was exported, and would be "
            "lost. Rename or delete it, or choose another folder."
        )
    return record


def _require_room(folder: Path, names: set[str], earlier: Record) -> None:
    for name in names:
        require_unread(folder / name)
    old = _unrecorded_tables(folder)
    if stale := sorted(old - names):
        raise InputError(
            f"{folder} holds {listing(stale)} of an earlier export, which would pass for tables "
            "of this one. Delete them, or choose another folder."
        )
    beside = {"zones.geojson"} if "zones.csv" in old else set()
    others = names - earlier.keys() - old - beside
    if foreign := sorted(name for name in others if (folder / name).exists()):
        raise InputError(
            f"{folder} holds {listing(foreign)}, which no export wrote and this one would "
            "replace. Rename it, or choose another folder."
        )


def _unrecorded_tables(folder: Path) -> set[str]:
    if _read_record(folder) is not None:
        return set()
    stems = {file.stem for file in folder.glob("*.csv") if _has_byte_order_mark(file)}
    known = "|".join(f"{mark}|{more}" for mark, more in _UNRECORDED.items() if mark in stems)
    return {f"{stem}.csv" for stem in stems if re.fullmatch(known, stem)}


def _has_byte_order_mark(file: Path) -> bool:
    with suppress(OSError), file.open("rb") as opened:
        return opened.read(3) == codecs.BOM_UTF8
    return False


def _digest(file: Path) -> str:
    with suppress(OSError), file.open("rb") as opened:
        return hashlib.file_digest(opened, "sha256").hexdigest()
    return ""


def _read_record(folder: Path) -> Record | None:
    with suppress(OSError, ValueError, LookupError, TypeError, RecursionError):
        stated = json.loads((folder / RECORD).read_bytes())["files"]
        # Going by the folder's own files, a record can name nothing outside it.
        return {f.name: list(stated[f.name]) for f in folder.iterdir() if f.name in stated}
    return None


def _write_record(folder: Path, record: Record) -> None:
    with replacing(folder / RECORD) as draft:
        draft.write_text(json.dumps({"version": 1, "files": record}) + "\n", encoding="utf-8")
