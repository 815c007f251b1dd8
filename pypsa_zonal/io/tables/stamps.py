"""One cell as a time, in the spellings of ISO, spreadsheets, ENTSO-E and Nord Pool."""

import re
from datetime import date, datetime, timedelta
from typing import Any, NamedTuple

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
    found = _STAMP.fullmatch(" ".join(cell.split()))
    return bool(found and (found["c"] or found["hour"]))


def parse_stamp(cell: Any) -> Stamp:
    """Return the time in a cell, or the start of the interval in it. Raises ValueError."""
    if isinstance(cell, date):
        return _from_date(cell)
    text = " ".join(str(cell).split())
    if _SERIAL.fullmatch(text):
        minutes = round(float(text.replace(",", ".")) * 24 * 60)
        return _from_date(_SERIAL_ZERO + timedelta(minutes=minutes))
    if not (found := _STAMP.fullmatch(text)):
        what = f"{text!r} is not a time" if text else "The time is missing"
        raise ValueError(f"{what}. Write it as in 2024-01-31 13:00.")
    year, month, day, either_way = _date(found)
    return Stamp(year, month, day, _clock(found), _zone(found), either_way)


def _from_date(cell: date) -> Stamp:
    time = cell if isinstance(cell, datetime) else datetime(cell.year, cell.month, cell.day)
    # A worksheet holds times as fractions of a day, so 13:00 may come as 12:59:59.997.
    seconds = round(time.hour * 3600 + time.minute * 60 + time.second + time.microsecond / 1e6)
    return Stamp(time.year, time.month, time.day, timedelta(seconds=seconds), time.strftime("%z"))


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
