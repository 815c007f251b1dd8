"""What tells this release from one that may compute differently.

A version number does not: all installs from git between two releases share one.
"""

import hashlib
from pathlib import Path

_ONLY_SHOWING = ("cli", "report")


def code_digest(package: Path) -> str:
    """Return a digest of the sources that can bear on a result, the same on every system."""
    digest = hashlib.sha256()
    for name in sorted(file.relative_to(package).as_posix() for file in package.rglob("[!.]*.py")):
        if name.partition("/")[0] not in _ONLY_SHOWING:
            digest.update(name.encode() + (package / name).read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()


# Taken on import, as an upgrade changes the files and not the code that is running.
CODE = code_digest(Path(__file__).parents[1])
