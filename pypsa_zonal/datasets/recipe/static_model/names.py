"""One substation under many spellings. A station is ``"<country> <key>"``, as in ``DE diele``."""

import re
import unicodedata
from collections.abc import Iterable
from difflib import get_close_matches
from functools import cache

import pandas as pd

from pypsa_zonal.datasets.recipe.assumptions import Recipe
from pypsa_zonal.datasets.recipe.static_model.rules import RULES
from pypsa_zonal.errors import listing

ENDS = ["end0", "end1"]
STATIONS = ["station0", "station1"]

EIC_LENGTH = 16

_LETTERS = str.maketrans({"ł": "l", "đ": "d", "ø": "o"})
_COMPASS = {"n": "nord", "s": "sud", "o": "ost", "w": "west"}
_VOLTAGE = r"(?<!\d)(?:220|225|380|400)"
#: Busbar numbers, voltages and owners tell apart parts of one substation.
_PART = re.compile(rf"(?:\s*(?:\d+ ?kv|{_VOLTAGE}|\(neu\)|\b50h|\bamprion|\bc\d|(?<!\d)\d))+\s*$")
_TEE = re.compile(r"^(y ?[-–]|t \w{3}-|t\.sup|dreibein|aftakking|(re)?piquage)|abzweig", re.I)


def words(name: str) -> list[str]:
    """Return the words of a name without case, accents and umlauts, however they are typed."""
    text = unicodedata.normalize("NFKD", name.casefold().translate(_LETTERS))
    text = _PART.sub("", "".join(letter for letter in text if not unicodedata.combining(letter)))
    text = re.sub(r"/([nsow])\b", lambda found: f" {_COMPASS[found[1]]}", text)
    text = re.sub(r"(?<=[aou])e", "", re.sub(r"\bsaint\b", "st", text))
    return re.findall("[a-z0-9]+", text)


@cache
def _spellings() -> dict[str, str]:
    pairs = RULES["spellings"].items()
    return {"".join(words(other)): "".join(words(name)) for other, name in pairs}


@cache
def key(name: str) -> str:
    """Return what all spellings of a substation's name share."""
    letters = "".join(words(name))
    return _spellings().get(letters, letters)


def key_of(station: str) -> str:
    """Return a station's key."""
    return station.rpartition(" ")[2]


def is_tee(name: str) -> bool:
    """Tell whether a name is that of a fork in a line, where nothing is connected."""
    return bool(_TEE.search(name))


def twins(lines: pd.DataFrame) -> pd.Series:
    """Return, for each row of a line that two operators list under one EIC, the other row."""
    coded = lines[lines["eic"].str.len() == EIC_LENGTH].reset_index(names="row")
    pairs = coded.merge(coded, on="eic").query("operator_x != operator_y")
    # A few codes are used for two different lines.
    ends = pairs[[f"{end}_{side}" for side in "xy" for end in ENDS]].map(key).to_numpy()
    meet = pd.Series([not set(row[:2]).isdisjoint(row[2:]) for row in ends], pairs.index, bool)
    pairs = pairs[meet | (pairs["tie_x"] & pairs["tie_y"])]
    return pairs.drop_duplicates("row_x").set_index("row_x")["row_y"]


def with_stations(lines: pd.DataFrame, recipe: Recipe) -> pd.DataFrame:
    """Add the station at each end of each line.

    A name is, in this order: a station known to be abroad; one on the operator's own inner lines;
    one on another operator's; the end that the other operator gives the same tie; or a station
    that only ties reach. Names that are merely alike are not joined: Meiningen is not Meitingen.
    """
    listed, twin = RULES["abroad"], twins(lines)
    abroad = {key(name): f"{area} {key(name)}" for area in listed for name in listed[area]}
    ends = pd.concat({end: lines.assign(key=lines[end].map(key)) for end in ENDS})
    ends["station"] = ends["country"] + " " + ends["key"]
    inner = ends[~ends["tie"] & ~ends.index.get_level_values(1).isin(twin.index)]
    homes = inner.groupby("key")["station"].unique().to_dict()
    at_home = set(zip(inner["operator"], inner["key"], strict=True))
    known: dict[tuple[str, str], str] = {}
    ends["across"] = ends.index.get_level_values(1).map(twin.map(lines["country"]))
    for (operator, name), rows in ends.groupby(["operator", "key"]):
        if name in abroad:
            known[operator, name] = abroad[name]
        elif (operator, name) in at_home:
            known[operator, name] = rows["station"].iloc[0]
        elif name in homes:
            likely = [*rows["across"].dropna(), rows["country"].iloc[0]]
            choices = (s for country in likely for s in homes[name] if s.startswith(country))
            known[operator, name] = next(choices, homes[name][0])

    named = {
        row: [(operator, key(one)), (operator, key(other))]
        for row, operator, one, other in lines[["operator", *ENDS]].itertuples()
    }
    guessed: dict[tuple[str, str], str] = {}
    for row, other in twin.items():
        ours, theirs = ({known.get(end) for end in named[each]} for each in (row, other))
        open_ends = [end for end in named[row] if end not in known]
        if len(open_ends) == 1 and len(left := theirs - ours) == 1 and None not in theirs:
            guessed[open_ends[0]] = str(left.pop())
    usual = ends.value_counts(["key", "station"], sort=False).groupby("key").idxmax().str[1]
    if guessed:
        joined = sorted({f"{name} as {key_of(s)}" for (_, name), s in guessed.items()})
        recipe.note("mended", f"Ends of ties are read: {listing(joined, len(joined))}.")
    known |= guessed
    if unknown := sorted({end[1] for pair in named.values() for end in pair if end not in known}):
        recipe.note("assumed", f"Only ties reach {listing(unknown, len(unknown))}.")
    found = [[known.get(end, usual[end[1]]) for end in pair] for pair in named.values()]
    return lines.join(pd.DataFrame(found, lines.index, STATIONS))


def station_in(name: str, stations: Iterable[str]) -> str | None:
    """Return the station whose name is the longest part of `name`, or else is spelled like one.

    Of namesakes, the first counts.
    """
    by_key = {key_of(station): station for station in reversed(list(stations))}
    # The full stop keeps a unit's number from being taken for that of a busbar.
    parts = words(re.sub("^(PST|TR)", "", name) + " .")
    runs = {"".join(parts[a:b]) for b in range(len(parts) + 1) for a in range(b)}
    ranked = sorted(runs, key=lambda run: (-len(run), run))
    if exact := [own for run in ranked if (own := _spellings().get(run, run)) in by_key]:
        return by_key[exact[0]]
    cutoff = RULES["grid"]["close_spelling"]
    close = (found for run in ranked for found in get_close_matches(run, by_key, 1, cutoff))
    return by_key.get(next(close, ""))


def labels(lines: pd.DataFrame) -> pd.Series:
    """Name each station as most of its lines spell it, but not in capitals or with a voltage."""
    spelled = pd.Series(lines[ENDS].to_numpy().ravel(), lines[STATIONS].to_numpy().ravel())
    spelled = spelled.str.replace(rf"(?<=\S) ?{_VOLTAGE}$", "", regex=True)
    counts = spelled.groupby([spelled.index, spelled]).size()
    usual = counts.groupby(level=0).idxmax().str[1]
    return usual.map(lambda name: name.title() if name.isupper() and len(name) > 4 else name)
