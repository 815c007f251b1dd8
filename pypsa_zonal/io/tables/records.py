"""A JSON file of records, as JAO's API returns it, as the rows of a table."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pypsa_zonal.errors import InputError, listing
from pypsa_zonal.io.tables.faults import assume
from pypsa_zonal.io.tables.rows import MOST_CELLS, Row, require_within
from pypsa_zonal.market.publishers import all_spellings, plain

_START = re.compile(r'\s*(\{\s*"|\[\s*\{)')


def is_json(path: Path, data: bytes, encoding: str) -> bool:
    """Tell JSON from delimited text, by the file's name or its first letters."""
    start = data[:400].decode(encoding, errors="ignore")
    return path.suffix.lower() == ".json" or bool(_START.match(start))


def record_rows(text: str, where: str) -> Iterator[Row]:
    """Yield the keys as row 0, and then each record under its number from 1."""
    try:
        content = json.loads(text)
    except RecursionError:
        raise InputError(f"{where}: The JSON is nested too deeply to be a table.") from None
    except ValueError as error:
        raise InputError(f"{where}: The file is not valid JSON: {error}.") from None
    records = [_flat(record) for record in _records(content, where)]
    if isinstance(content, dict):
        # A file of one hour may give its time once, beside the records.
        time = {key: own for key, own in content.items() if plain(key) in all_spellings("utc")}
        records = [time | record for record in records] if time else records
        total = content.get("totalRowsWithFilter")
        if isinstance(total, int) and total > len(records):
            assume(where, f"It has {len(records):,} of {total:,} rows. Give the other pages too.")
    keys = list(dict.fromkeys(key for record in records for key in record))
    require_within(len(keys) * len(records), MOST_CELLS, "cells, with the empty ones", where)
    yield 0, keys
    for number, record in enumerate(records, start=1):
        yield number, [_cell(record.get(key)) for key in keys]


def _records(content: Any, where: str) -> list[dict[str, Any]]:
    lists = content if isinstance(content, dict) else {"data": content}
    found = {
        key: own
        for key, own in lists.items()
        if isinstance(own, list) and own and all(isinstance(item, dict) for item in own)
    }
    if len(found) > 1 and "data" not in found:
        raise InputError(f"{where}: The lists {listing(found)} could each be meant. Keep one.")
    if not found:
        raise InputError(f"{where}: It has no records. Give a list of objects, one for each row.")
    return found.get("data") or next(iter(found.values()))


def _flat(record: dict[str, Any]) -> dict[str, Any]:
    """Take the keys of objects inside a record for its own."""
    inner = {k: v for own in record.values() if isinstance(own, dict) for k, v in own.items()}
    return {key: own for key, own in (inner | record).items() if not isinstance(own, dict | list)}


def _cell(value: Any) -> Any:
    if isinstance(value, bool) or (isinstance(value, int) and abs(value) > 2**63):
        return str(value)
    return "" if value is None else value.strip() if isinstance(value, str) else value
