"""One sweep at a time owns a folder, and resumes only from results that it would compute itself."""

import errno
import shutil
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from itertools import count
from pathlib import Path

import locket

from pypsa_zonal import __version__
from pypsa_zonal.errors import InputError, MarketWarning
from pypsa_zonal.io.saving.output import check_target
from pypsa_zonal.io.saving.replacing import replacing, require_unread, writing_to
from pypsa_zonal.parallel.release import CODE
from pypsa_zonal.studies.sweeping.fingerprint import fingerprints
from pypsa_zonal.studies.sweeping.folder import DATASET, MANIFEST, PARTS, TOTALS, Folder
from pypsa_zonal.studies.sweeping.study import Study

# The file stays: if it were deleted, two sweeps could each lock another one of that name.
_LOCK = ".lock"
_NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)


@contextmanager
def owning(path: Path, study: Study) -> Iterator[Folder]:
    """Yield a new folder for the study, or the one that the same inputs started."""
    if path.suffix.lower() in (".xlsx", ".csv", ".nc"):
        raise InputError(f"A sweep is kept in a folder, not in {path}. Leave out the suffix.")
    # In this order, since a sweep that starts meanwhile writes its manifest first.
    if (path.is_file() or any(path.glob("[!.]*"))) and not (path / MANIFEST).is_file():
        raise InputError(f"{path} is in use and holds no sweep. Choose a new or empty folder.")
    for name in (DATASET, TOTALS):
        require_unread(path / name)
    inputs = fingerprints(study)
    with _locked(check_target(path)):
        resumed = (path / MANIFEST).is_file() and _resumed(Folder.read(path), inputs)
        yield resumed or Folder.start(path, study, inputs)


@contextmanager
def _locked(path: Path) -> Iterator[None]:
    """Hold the system's lock, which ends with the process however that ends."""
    with ExitStack() as held:
        with writing_to(path / _LOCK):
            path.mkdir(parents=True, exist_ok=True)
            try:
                held.enter_context(locket.lock_file(str(path.resolve() / _LOCK), timeout=0))
            except locket.LockError:
                raise InputError(
                    f"Another sweep is running in {path}. Wait for it to end, or choose another "
                    "folder."
                ) from None
            except OSError as error:
                if error.errno not in _NO_LOCKS:
                    raise
                _warn(f"The disk of {path} has no locks. Start no second sweep in that folder.")
        yield


def _resumed(folder: Folder, inputs: dict[str, str]) -> Folder | None:
    """Return the folder if its parts serve, or None after moving another release's aside."""
    ours = (folder.written_by, folder.code) == (__version__, CODE)
    build = "a different build of " * (folder.written_by == __version__)
    release = f"another release of pypsa-zonal ({build}{folder.written_by})"
    if changed := [name for name in inputs if inputs[name] != folder.inputs.get(name)]:
        what = "a sweep of other inputs" if ours else f"a sweep by {release}, of other inputs"
        raise InputError(
            f"{folder.path} holds {what}. These differ: {'; '.join(changed)}. "
            "Choose another folder, or delete this one to start afresh."
        )
    if ours:
        return folder
    kept = next(at for n in count(1) if not (at := folder.path / f"earlier-{n}").exists())
    # Warning first lets a program that turns warnings into errors find the folder untouched.
    _warn(
        f"{folder.path} was written by {release}, which may compute differently. Every scenario "
        f"runs again, and the earlier results are kept in {kept}."
    )
    _move(folder.path, kept)
    return None


def _move(path: Path, kept: Path) -> None:
    # The manifest is copied, so that a kill at any point leaves both folders a sweep's.
    with replacing(kept / MANIFEST) as draft:
        shutil.copyfile(path / MANIFEST, draft)
    for name in (PARTS, DATASET, TOTALS):
        if (path / name).exists():
            with writing_to(kept / name):
                (path / name).rename(kept / name)


def _warn(message: str) -> None:
    warnings.warn(message, MarketWarning, stacklevel=2)
