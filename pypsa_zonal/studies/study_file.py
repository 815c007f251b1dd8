"""A study as one TOML file: reading it, and checking its keys."""

import re
import tomllib
from pathlib import Path
from typing import Any

from pypsa_zonal.datasets.bundled import bundled_files
from pypsa_zonal.errors import InputError, listing, suggestion
from pypsa_zonal.io.networks.limits import NESTING, require_shallow, too_deep
from pypsa_zonal.io.tables.decoding import decode, read_bytes
from pypsa_zonal.io.tables.faults import Faults
from pypsa_zonal.studies import design_files

FORMAT_VERSION = 1
Settings = dict[str, Any]
"""The keys of a study file, with those of a section in a dictionary of their own, and ``file``."""

_TEXT, _NUMBER, _WHOLE = "text in quotes", "a number", "a whole number"
_TRUTH, _TEXTS, _PRICES = "true or false", "a list of texts in quotes", "a number, or one by zone"
_CO2, _WINDOW = 'a number, or "solved"', 'a whole number, or "auto"'
_TYPES: dict[str, tuple[type, ...]] = {
    _CO2: (int, float, str),
    _WINDOW: (int, str),
    _TEXT: (str,),
    _WHOLE: (int,),
    _TRUTH: (bool,),
    **dict.fromkeys((_NUMBER, _PRICES), (int, float)),
}
_FILES = ("network", "tables", "zones", "ntcs", "cuts", "bids", "costs", "order_key")
_KEYS: dict[str, Any] = {
    "version": _WHOLE,
    **dict.fromkeys(_FILES, _TEXT),
    **dict.fromkeys(("designs", "snapshots", "relax", "orders"), _TEXTS),
    "typical_hours": _WHOLE,
    "price_cap": _NUMBER,
    "currency": _TEXT,
    "capacities": _TEXT,
    "co2_price": _CO2,
    "roles": {},
    "retime": _TRUTH,
    "series": {},
    "format": dict.fromkeys(("encoding", "decimal", "dates", "timezone", "network_timezone"), _TEXT)
    | {"aliases": {}},
    "demand": {"elasticity": _NUMBER, "reference_price": _PRICES},
    "solving": {
        "solver": _TEXT,
        "time_limit": _NUMBER,
        "mip_gap": _NUMBER,
        "window": _WINDOW,
        "overlap": _WHOLE,
    },
    "redispatch": {
        "scope": _TEXT,
        "shed_cost": _NUMBER,
        "curtail_cost": _NUMBER,
        "security": _TRUTH,
        **dict.fromkeys(("breach_penalty", "outage_rating", "generator_outages"), _NUMBER),
        **dict.fromkeys(("shifters", "taps", "curative", "link_outages"), _TRUTH),
        **dict.fromkeys(("switching", "fast_units"), _TEXTS),
        **dict.fromkeys(("most_open", "searched"), _WHOLE),
        "settlement": _TEXT,
    },
}
_MOST_BYTES = 1_000_000
_KEY_PART = r"""[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+'"""
_DEEP_KEY = re.compile(rf"(?:\.[ \t]*+(?:{_KEY_PART})[ \t]*+){{{NESTING}}}")
_SECTION_OF = {key: name for name, keys in _KEYS.items() if isinstance(keys, dict) for key in keys}


def is_study(source: str) -> bool:
    """Tell whether a command's network argument is a study file."""
    return source.lower().endswith(".toml")


def is_ntc_rule(text: str) -> bool:
    """Tell whether ``ntcs`` names no file, but ``grid`` or a share of the tie ratings."""
    return re.fullmatch(r"grid|\d*\.?\d+ ?%?", text) is not None


def read_settings(path: str | Path, faults: Faults) -> Settings:
    """Return the valid settings of a study file, with paths that hold from any folder."""
    file = Path(path).expanduser()
    if len(raw := read_bytes(file)) > _MOST_BYTES:
        raise InputError(
            f"{file}: A study holds at most {_MOST_BYTES / 1e6:.0f} MB. Put its data in tables."
        )
    text = decode(raw, str(file), None)
    # A no-break space outside quotes comes from copying the file off a web page.
    text = re.sub(r"""("[^"\n]*"|'[^'\n]*')|\u00a0""", lambda found: found[1] or " ", text)
    text = re.sub(r"(?m)^```\w*$", "", re.sub(r"\r\n?", "\n", text))
    # The parser's memory grows with the square of the parts of a dotted key.
    if _DEEP_KEY.search(text):
        raise too_deep(f"{file}: The file")
    try:
        given = tomllib.loads(text)
    except RecursionError:
        raise too_deep(f"{file}: The file") from None
    except ValueError as error:
        hint = " Write paths with / between folders." * ("\\" in text)
        raise InputError(f"{file}: The file is not valid TOML: {error}.{hint}") from None
    require_shallow(given, f"{file}: The file")
    _require_version(given, file)
    settings = _Checker(file, text, faults).section(given, _KEYS)
    if "network" not in given:
        faults.add(str(file), 'The network is missing. Add, for example, network = "grid.nc".')
    for key in {"elasticity", "reference_price"} - set(given.get("demand") or _KEYS["demand"]):
        faults.add(f"{file}, [demand]", f"The key {key!r} is missing.")
    return _located(settings, file.parent) | {"file": str(file)}


def _require_version(given: Settings, file: Path) -> None:
    version = given.get("version")
    if type(version) is int and version > FORMAT_VERSION:
        raise InputError(
            f"{file}: The study has format version {version}, but this release reads version "
            f"{FORMAT_VERSION}. Upgrade pypsa-zonal."
        )
    if type(version) is not int or version < 1:
        raise InputError(f"{file}: A study starts with the line: version = {FORMAT_VERSION}")


class _Checker:
    def __init__(self, file: Path, text: str, faults: Faults) -> None:
        self._file, self._text, self._faults = file, text, faults

    def section(self, given: Settings, keys: dict[str, Any], name: str = "") -> Settings:
        valid = {}
        for key, value in given.items():
            free = {"series": _TEXTS, "roles": _TEXT, "aliases": _TEXT}.get(name)
            kind = free if free and key not in _KEYS else keys.get(key)
            if kind is None:
                self._fault(key, name, f"The key {key!r} is unknown here.{_remedy(key, keys)}")
            elif isinstance(kind, dict) and isinstance(value, dict):
                valid[key] = self.section(value, kind, key)
            elif (tidy := _as_kind(value, kind)) is None:
                wanted = f"a section [{key}]" if isinstance(kind, dict) else kind
                self._fault(key, name, f"{key} is {value!r}. Give {wanted}.")
            else:
                valid[key] = tidy
        return valid

    def _fault(self, key: str, section: str, cause: str) -> None:
        start = max(self._text.find(f"[{section}]"), 0) if section else 0
        found = re.compile(rf"(?m)^[ \t]*\[?[\"']?{re.escape(key)}\b").search(self._text, start)
        line = self._text.count("\n", 0, found.start()) + 1 if found else 0
        self._faults.add(f"{self._file}, line {line}" if line else str(self._file), cause)


def _remedy(key: str, keys: dict[str, Any]) -> str:
    if key in _SECTION_OF:
        return f" Put it under [{_SECTION_OF[key]}]."
    if key in _KEYS:
        return " Put it above the first section."
    return suggestion(key, keys) or f" Known: {listing(keys, len(keys))}."


def _as_kind(value: Any, kind: Any) -> Any:
    """Return the value in the form that its key takes, or None if it has none."""
    if kind == _TEXTS:
        items = value if isinstance(value, list) else [value]
        plain = not any(isinstance(item, bool | float | list | dict) for item in items)
        return [str(item) for item in items] if plain and items != [""] else None
    if kind == _PRICES and isinstance(value, dict):
        return value if all(type(price) in (int, float) for price in value.values()) else None
    return value if type(value) in _TYPES.get(str(kind), ()) and value != "" else None


def _located(settings: Settings, folder: Path) -> Settings:
    def locate(key: str, text: str) -> str:
        is_name = key in ("zones", "order_key") and not Path(text).suffix and "#" not in text
        if (
            is_name
            or (key == "ntcs" and is_ntc_rule(text))
            or (key == "network" and text in bundled_files())
        ):
            return text
        file, mark, choice = text.partition("#")
        return str(folder / Path(file.replace("\\", "/")).expanduser()) + mark + choice

    files = {key: locate(key, settings[key]) for key in _FILES if key in settings}
    books = {"orders": [locate("", text) for text in settings.get("orders", ())]}
    if designs := settings.get("designs"):
        settings = settings | {"designs": [design_files.located(text, folder) for text in designs]}
    series = settings.get("series", {})
    located = {key: [locate("", text) for text in texts] for key, texts in series.items()}
    return settings | files | books | {"series": located}
