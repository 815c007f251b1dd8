"""The errors and the warning that the package raises."""

from collections.abc import Iterable
from difflib import get_close_matches


class ZonalError(Exception):
    """Base class of every error of this package."""


class InputError(ZonalError, ValueError):
    """The network, its market data or an argument is wrong or not supported."""


class InfeasibleError(ZonalError):
    """No solution meets all constraints."""


class SolverError(ZonalError):
    """A solver stopped without a proven solution."""


class MarketWarning(UserWarning):
    """An assumption stands in for data that is missing."""


class BreachWarning(MarketWarning):
    """Limits after outages are broken at a penalty."""


def listing(names: Iterable[object], most: int = 5) -> str:
    """Quote the first few names and count the rest."""
    quoted = [repr(str(name)) for name in names]
    rest = f" and {len(quoted) - most} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + rest


def suggestion(name: object, known: Iterable[object]) -> str:
    """Return `` Did you mean 'x'?`` if a known name is close, or else an empty string."""
    by_folded = {str(candidate).casefold(): str(candidate) for candidate in known}
    close = get_close_matches(str(name).casefold(), by_folded, n=1)
    return f" Did you mean {by_folded[close[0]]!r}?" if close else ""


def require_known(names: Iterable[object], known: Iterable[object], kind: str, owner: str) -> None:
    """Raise an `InputError` if `owner` refers to a `kind` of object that does not exist."""
    candidates = dict.fromkeys(known)
    if unknown := [name for name in names if name not in candidates]:
        remedy = suggestion(unknown[0], candidates) or f" Known: {listing(candidates) or 'none'}."
        raise InputError(f"{owner} names the unknown {kind} {listing(unknown)}.{remedy}")
