"""What has been read from a network that no longer changes, so that it is read only once."""

import weakref
from collections.abc import Callable
from functools import wraps
from typing import Any, ParamSpec, TypeVar

from pypsa import Network

Arguments = ParamSpec("Arguments")
Answer = TypeVar("Answer")

# By identity, since networks compare by value. So no copy inherits an answer by accident.
_READINGS: dict[int, dict[tuple, Any]] = {}


def seal(n: Network, like: Network | None = None) -> Network:
    """Promise that the assets and zones of a private network stay as they are, and return it.

    With `like`, a sealed network with the same assets and zones in other hours, both share answers.
    """
    if id(n) not in _READINGS:
        _READINGS[id(n)] = {} if like is None else _READINGS.get(id(like), {})
        weakref.finalize(n, _READINGS.pop, id(n), None)
    return n


def read_anew(n: Network, read: Callable) -> None:
    """Let a network that shares another's answers have its own from the function `read`."""
    kept = list(_READINGS[id(n)].items())
    _READINGS[id(n)] = {key: answer for key, answer in kept if key[0] is not read}


def once(read: Callable[Arguments, Answer]) -> Callable[Arguments, Answer]:
    """Keep what a function of a sealed network returns. Callers must not change it."""

    @wraps(read)
    def remembered(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Answer:
        answers, key = _READINGS.get(id(args[0]), {}), (remembered, *args[1:], *kwargs.items())
        if key not in answers:
            answers[key] = read(*args, **kwargs)
        return answers[key]

    return remembered
