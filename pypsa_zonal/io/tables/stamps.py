"""One cell as a time, in the spellings of ISO, spreadsheets, ENTSO-E and Nord Pool."""

import re
from contextlib import suppress
from datetime import date, datetime, time, timedelta
from typing import Any, NamedTuple

from pypsa_zonal.io.tables.names import as_text

_MONTHS = [
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
]
ZONE = r"[CEW]ES?T(?:/[CEW]EST)?|(?:UTC|GMT)(?:[ ]?[+-]\d\d?(?::?\d\d)?)?"
_STAMP = re.compile(
    rf"""(?:(?P<a>\d{{1,4}}|[a-z]{{3,9}})(?P<mark>[-./ ])\ ?(?P<b>\d\d?|[a-z]{{3,9}})
            (?:[-./ ]|[.,]\ )(?P<c>\d{{1,4}})
        |(?P<compact>(?:19|20)\d{{6}}))
    (?:(?P<joint>T|,?\ +)(?P<hour>\d\d?)
        (?:[:.](?P<minute>\d\d)(?:[:.](?P<second>\d\d)(?:[.,]\d+)?)?)?
        \ ?(?P<half>[AP]M)?)?
    (?:\ ?\(?(?P<zone>{ZONE}|Z|[+-]\d\d(?::?\d\d)?)\)?)?
    (?:\ ?[-–/]\ ?(?P<end>\d[-\d./: T+Z]*(?:[AP]M)?)(?:\ ?\((?P<end_zone>{ZONE})\))?)?""",
    re.VERBOSE | re.IGNORECASE | re.ASCII,
)
_WHOLE_MONTH = re.compile(
    r"(?P<y>(?:19|20)\d\d)-(?P<m>0[1-9]|1[0-2])|(?P<name>[a-z]{3,9})[ -](?P<year>(?:19|20)\d\d)",
    re.IGNORECASE,
)
_CLOCK = r"(\d\d?)(?:[:.](\d\d))?(?::\d\d)? ?([AP]M)?"
_HOURS = re.compile(rf"{_CLOCK}(?: ?[-–] ?{_CLOCK})?", re.IGNORECASE)
_SERIAL = re.compile(r"[2-7]\d{4}([.,]\d+)?")
_SERIAL_ZERO = datetime(1899, 12, 30)


class Stamp(NamedTuple):
    """A time as it is written."""

    year: int
    month: int
    day: int
    clock: timedelta
    zone: str = ""
    either_way: bool = False
    """Whether day and month may be meant the other way round."""
    end: str = ""
    """The end of an interval, as it is written."""

    def time(self, swapped: bool) -> datetime:
        """Return the time on the clock of its zone."""
        month, day = (
            (self.day, self.month) if swapped and self.either_way else (self.month, self.day)
        )
        return datetime(self.year, month, day) + self.clock


def is_date(cell: Any) -> bool:
    """Tell whether a cell is written as a date, be it a possible one or not."""
    if not isinstance(cell, str):
        return isinstance(cell, date)
    found = _STAMP.fullmatch(text := " ".join(cell.split()))
    return bool(found["c"] or found["hour"]) if found else _whole_month(text) is not None


def parse_stamp(cell: Any) -> Stamp:
    """Return the time in a cell, or the start of the interval in it. Raises ValueError."""
    if isinstance(cell, date):
        return _from_date(cell)
    text = " ".join(str(cell).split())
    if _SERIAL.fullmatch(text):
        minutes = round(float(text.replace(",", ".")) * 24 * 60)
        return _from_date(_SERIAL_ZERO + timedelta(minutes=minutes))
    if not (found := _STAMP.fullmatch(text)):
        if whole := _whole_month(text):
            return whole
        what = f"{text!r} is not a time" if text else "The time is missing"
        raise ValueError(f"{what}. Write it as in 2024-01-31 13:00.")
    year, month, day, either_way = _date(found)
    zone, end = _zone(found), (found["end"] or "").strip()
    if found["zone"] and not zone:  # 13:00-14:00, which reads like an offset
        end = found["zone"][1:]
    elif found["end_zone"] and _STAMP.fullmatch(end):
        end = f"{end} ({found['end_zone']})"
    return Stamp(year, month, day, _clock(found), zone, either_way, end)


def parse_end(cell: Any) -> Stamp:
    """Return the end of a row. A time of day alone is one of 1 January 1970. Raises ValueError."""
    text = cell.strftime("%H:%M") if isinstance(cell, time) else " ".join(str(cell).split())
    if found := re.fullmatch(_CLOCK, text, re.IGNORECASE):
        return Stamp(1970, 1, 1, timedelta(seconds=_of_day(*found.groups())))
    if isinstance(cell, str) and re.search(r"[ T]24:00", text):
        stamp = parse_stamp(re.sub(r"(?<=[ T])24:00", "00:00", text))
        return stamp._replace(clock=timedelta(days=1))
    return parse_stamp(cell)


def parse_hours(cell: Any, from_one: bool) -> tuple[int, int | None]:
    """Return the seconds after midnight at which ``13 - 14`` starts and ends. Raises ValueError."""
    text = cell.strftime("%H:%M") if isinstance(cell, time | datetime) else as_text(cell)
    found = _HOURS.fullmatch(" ".join(text.split()))
    start = _of_day(*found.groups()[:3]) - 3600 * from_one if found else -1
    if not found or not 0 <= start < 24 * 3600 or int(found[2] or 0) > 59:
        raise ValueError(f"{text!r} is not the start of an hour, such as 13:00 or 13 - 14.")
    return start, _of_day(*found.groups()[3:]) if found[4] else None


def _of_day(hour: str, minute: str | None, half: str | None) -> int:
    hours = int(hour) % 12 + 12 * (half.upper() == "PM") if half else int(hour)
    return hours * 3600 + int(minute or 0) * 60


def _whole_month(text: str) -> Stamp | None:
    with suppress(ValueError):
        if found := _WHOLE_MONTH.fullmatch(text):
            year, month = int(found["y"] or found["year"]), _month(found["m"] or found["name"])
            return Stamp(
                year, month, 1, timedelta(), end=f"{year + month // 12}-{month % 12 + 1}-1"
            )
    return None


def _from_date(cell: date) -> Stamp:
    at = cell if isinstance(cell, datetime) else datetime(cell.year, cell.month, cell.day)
    # A worksheet holds times as fractions of a day, so 13:00 may come as 12:59:59.997.
    seconds = round(at.hour * 3600 + at.minute * 60 + at.second + at.microsecond / 1e6)
    return Stamp(at.year, at.month, at.day, timedelta(seconds=seconds), at.strftime("%z"))


def _date(found: re.Match[str]) -> tuple[int, int, int, bool]:
    if digits := found["compact"]:
        return int(digits[:4]), int(digits[4:6]), int(digits[6:]), False
    a, b, c = found["a"], found["b"], found["c"]
    if a.isdigit() and len(a) == 4:
        return int(a), _month(b), int(c), False
    named = not (a + b).isdigit()
    if len(c) != 4 and (len(c) != 2 or (found["mark"] == "-" and not named)):
        raise ValueError(f"{found[0]!r} does not show which part is the year. Give it four digits.")
    day, month = (a, b) if a.isdigit() else (b, a)
    year = int(c) + 2000 * (len(c) == 2)
    return year, _month(month), _month(day), not named and found["mark"] != "."


def _month(text: str) -> int:
    if text.isdigit():
        return int(text)
    for number, name in enumerate(_MONTHS, start=1):
        if name.startswith(text.lower()):
            return number
    raise ValueError(f"{text!r} is no English month. Write it as a number.")


def _clock(found: re.Match[str]) -> timedelta:
    hour, minute, second = (int(found[part] or 0) for part in ("hour", "minute", "second"))
    if hour == 24:
        raise ValueError(
            f"{found[0]!r} marks the end of an hour. Give each row its start, from 00:00."
        )
    if hour > (12 if found["half"] else 23) or minute > 59 or second > 59:
        raise ValueError(f"{found[0]!r} is no time of day.")
    if found["half"]:
        hour = hour % 12 + 12 * (found["half"].upper() == "PM")
    return timedelta(hours=hour, minutes=minute, seconds=second)


def _zone(found: re.Match[str]) -> str:
    zone = (found["zone"] or "").upper()
    if zone.startswith("-") and not found["second"] and (found["joint"] or "").upper() != "T":
        hours, minutes = int(zone[1:3]), int(zone[3:].lstrip(":") or 0)
        length = (timedelta(hours=hours, minutes=minutes) - _clock(found)) % timedelta(days=1)
        if not timedelta(0) < length <= timedelta(hours=1):
            raise ValueError(
                f"{found[0]!r} may end in an offset from UTC or in the end of an interval. "
                "Write an offset as in 2024-01-31T13:00-05:00, and an interval with ' - '."
            )
        return ""
    # On the day that the clocks change, the zone of an interval's end is not that of its start.
    closing = (found["end_zone"] or "").upper()
    return zone or (closing and re.sub(r"^([CEW]E)S?T.*", r"\1T/\1ST", closing))
