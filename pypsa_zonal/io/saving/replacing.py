"""A file is replaced whole or not at all, and never by the command that reads it."""

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from uuid import uuid4

from pypsa_zonal.errors import InputError

_INPUTS: ContextVar[frozenset[tuple[int, int]]] = ContextVar("inputs", default=frozenset())


@contextmanager
def protecting(files: Iterable[str | Path]) -> Iterator[None]:
    """Refuse, within the block, to replace any of these files that exist, under whatever name."""
    token = _INPUTS.set(frozenset(filter(None, map(_identity, files))))
    try:
        yield
    finally:
        _INPUTS.reset(token)


def require_unread(path: Path) -> None:
    """Raise if a file that is about to be replaced or deleted is protected."""
    if _identity(path) in _INPUTS.get():
        raise InputError(
            f"{path} is an input of this command, and would be lost. Write to another place."
        )


@contextmanager
def replacing(path: str | Path) -> Iterator[Path]:
    """Yield a temporary path that becomes `path` if the block ends without an error."""
    target = Path(path).expanduser()
    with drafting(target) as draft:
        yield draft
        flush(draft)
        draft.replace(target)


@contextmanager
def drafting(target: Path) -> Iterator[Path]:
    """Yield a temporary path beside `target`. A failure to write in the block names `target`."""
    require_unread(target)
    draft = target.with_name(f".{uuid4().hex[:8]}.{target.name}")
    with writing_to(target):
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield draft
        finally:
            draft.unlink(missing_ok=True)


@contextmanager
def writing_to(target: Path) -> Iterator[None]:
    """Turn the system's refusal, such as a full disk, into an error that names the file."""
    try:
        yield
    except OSError as error:
        raise InputError(
            f"{target} cannot be written: {error.strerror or error}. Make room or give access "
            "there, or write to another place."
        ) from error


def flush(draft: Path) -> None:
    """Put a file on the disk, which only then may turn out to be full."""
    with draft.open("rb+") as written:
        os.fsync(written.fileno())


def _identity(path: str | Path) -> tuple[int, int] | None:
    with suppress(OSError, ValueError, RuntimeError):
        file = Path(path).expanduser()
        if file.is_file():
            return file.stat().st_dev, file.stat().st_ino
    return None
