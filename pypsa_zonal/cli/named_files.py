"""The files that a command line names as inputs, which its outputs must not replace."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from pypsa_zonal.errors import InputError

_OUTPUTS = ("out", "save", "report")
# A path may be part of a text, as in load=book.xlsx#Actual, and may hold such marks itself.
_MARK = re.compile(r"[=#:,+]")
_MOST_MARKS_IN_PATH = 6


@contextmanager
def keeping_inputs(arguments: Mapping[str, Any]) -> Iterator[None]:
    """Protect every file that the arguments or their study name. Refuse a clash at once."""
    from pypsa_zonal.io.saving.replacing import protecting, require_unread

    texts = list(_texts({k: v for k, v in arguments.items() if k not in _OUTPUTS}))
    paths = {path for text in texts for path in _possible_paths(text)}
    with protecting(paths | _study_paths(arguments.get("network", ""))):
        for option in _OUTPUTS:
            if arguments.get(option) is not None:
                require_unread(Path(arguments[option]))
        yield


def _study_paths(network: str) -> set[str]:
    if not network.lower().endswith(".toml"):
        return set()
    from pypsa_zonal.io.tables.faults import Faults
    from pypsa_zonal.studies.study_file import read_settings

    # Opening the network reads the file again, and reports its faults.
    with suppress(InputError):
        texts = _texts(read_settings(network, Faults()))
        paths = {path for text in texts for path in _possible_paths(text)}
        return paths | {str(Path(network).parent / path) for path in paths}
    return set()


def _texts(value: Any) -> Iterator[str]:
    if isinstance(value, str | Path):
        yield str(value)
    elif isinstance(value, Mapping | list | tuple):
        for item in value.values() if isinstance(value, Mapping) else value:
            yield from _texts(item)


def _possible_paths(text: str) -> Iterator[str]:
    yield text
    cuts = [-1, *(mark.start() for mark in _MARK.finditer(text)), len(text)]
    for at, start in enumerate(cuts):
        for end in cuts[at + 1 : at + 2 + _MOST_MARKS_IN_PATH]:
            yield text[start + 1 : end].strip()
