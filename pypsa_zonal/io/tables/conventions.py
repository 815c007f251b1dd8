"""What a user can say about files that do not say it themselves."""

import codecs
import re
from collections.abc import Collection
from dataclasses import dataclass, field
from datetime import timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo, available_timezones

from pypsa_zonal.errors import InputError, require_known, suggestion
from pypsa_zonal.io.tables.faults import Faults

# The exchanges write CET for the clock on the wall, summer time included.
_CLOCKS = {"CE": "Europe/Brussels", "EE": "Europe/Helsinki", "WE": "Europe/Lisbon"}
_OFFSET = re.compile(r"(?:UTC|GMT)?\s*(?:([+-])([01]?\d):?([0-5]\d)?)?|Z")


@dataclass(frozen=True)
class TableFormat:
    """How to read what a file leaves open. What a file does mark is read as it is marked.

    Parameters
    ----------
    encoding : str, optional
        The code page of text that is not Unicode, such as ``"cp1250"``.
    decimal : {".", ","}, optional
        The decimal mark, which settles ``1.234``.
    dates : {"day-first", "month-first"}, optional
        Settles ``01/02/2024``.
    timezone : str, optional
        The zone of times that name none, such as ``"Europe/Oslo"``, ``"CET"`` or ``"UTC+1"``.
        Without it they are taken as they stand.
    network_timezone : str, optional
        The zone of the network's snapshots. The default is UTC.
    """

    encoding: str | None = None
    decimal: str | None = None
    dates: str | None = None
    timezone: str | None = None
    network_timezone: str | None = None

    def __post_init__(self) -> None:
        if self.decimal is not None:
            require_known([self.decimal], [".", ","], "mark", "The option decimal")
        if self.dates is not None:
            require_known([self.dates], ["day-first", "month-first"], "order", "The option dates")
        for zone in filter(None, (self.timezone, self.network_timezone)):
            time_zone(zone)
        try:
            codecs.lookup(self.encoding or "utf-8")
            "".encode(self.encoding or "utf-8")
        except LookupError:
            raise InputError(
                f"The encoding {self.encoding!r} is unknown. Give one such as cp1252 or cp1250."
            ) from None


@dataclass
class Reading:
    """What the readers of one set of tables share."""

    format: TableFormat = field(default_factory=TableFormat)
    faults: Faults = field(default_factory=Faults)
    names: Collection[str] = ()
    """The network's names, which tell one code page from another."""


def time_zone(name: str) -> tzinfo:
    """Return the zone for a name such as ``Europe/Oslo``, ``CET/CEST``, ``UTC`` or ``+01:00``."""
    text = name.strip().upper()
    if clock := re.fullmatch(r"([CEW]E)S?T(/\1ST)?", text):
        return ZoneInfo(_CLOCKS[clock[1]])
    if text and (offset := _OFFSET.fullmatch(text)):
        shift = timedelta(hours=int(offset[2] or 0), minutes=int(offset[3] or 0))
        return timezone(-shift if offset[1] == "-" else shift)
    try:
        return ZoneInfo(name.strip())
    except (KeyError, ValueError, OSError):
        remedy = suggestion(name, available_timezones()) or " Give one such as Europe/Oslo or UTC."
        raise InputError(f"The time zone {name!r} is unknown.{remedy}") from None
