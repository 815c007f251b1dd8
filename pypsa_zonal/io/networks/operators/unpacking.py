"""The plain files in a folder or an archive, however it is packed, within the size limits."""

import bz2
import gzip
import io
import lzma
import tarfile
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path, PurePosixPath
from typing import IO, Any

from pypsa_zonal.errors import InputError
from pypsa_zonal.io.networks import limits

Files = list[tuple[str, bytes]]
"""The name and the content of each file."""

SUFFIXES = (".zip", ".gz", ".bz2", ".xz", ".tar", ".tgz")
_STREAMS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ\0": lzma.open,
}
_ZIP_ENTRY, _TAR_MARK = b"PK\x01\x02", slice(257, 262)
_CHUNK = 1 << 20


def unpack(paths: list[Path], where: str) -> Files:
    """Return what some files hold. Stated sizes may lie, so the bytes are counted as they come."""
    limits.require_count(len(paths), limits.PACKED_FILES, "files", where)
    limits.require_bytes(sum(path.stat().st_size for path in paths), limits.OPERATOR_BYTES, where)
    unpacker = _Unpacker(where)
    return [file for path in paths for file in unpacker.files(path.name, path.read_bytes(), 0)]


class _Unpacker:
    def __init__(self, where: str) -> None:
        self._where, self._bytes, self._count = where, 0, 0

    def files(self, name: str, data: bytes, depth: int) -> Iterator[tuple[str, bytes]]:
        members = self._members(name, data)
        if members is None:
            self._spend(len(data) * (depth == 0))
            yield name, data
            return
        limits.require_count(
            depth + 1, limits.PACKED_LAYERS, "archives inside each other", self._where
        )
        for inner, stream in members:
            # A Mac adds a file of attributes for each one that it packs.
            if not (plain := PurePosixPath(inner.replace("\\", "/")).name).startswith("._"):
                yield from self.files(plain, self._read(stream), depth + 1)

    def _members(self, name: str, data: bytes) -> Iterator[tuple[str, IO[bytes]]] | None:
        for mark, opened in _STREAMS.items():
            if data.startswith(mark):
                inner = Path(name).stem if name.lower().endswith(SUFFIXES) else name
                return iter([(inner, opened(io.BytesIO(data)))])
        if data.startswith((b"PK\x03\x04", b"PK\x05\x06")):
            return self._zipped(data)
        return self._tarred(data) if data[_TAR_MARK] == b"ustar" else None

    def _zipped(self, data: bytes) -> Iterator[tuple[str, IO[bytes]]]:
        # Opening an archive builds its whole directory.
        limits.require_count(data.count(_ZIP_ENTRY), limits.PACKED_FILES, "files", self._where)
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            for member in archive.infolist():
                self._count_file()
                # Python unpacks the other methods in pieces of any size.
                usual = member.compress_type in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
                if member.flag_bits & 1 or not usual:
                    raise InputError(
                        f"{self._where} holds {member.filename!r} with a password, or packed by "
                        "another method than deflate. Unpack it first."
                    )
                if not member.is_dir():
                    yield member.filename, archive.open(member)

    def _tarred(self, data: bytes) -> Iterator[tuple[str, IO[bytes]]]:
        with tarfile.open(fileobj=io.BytesIO(data), mode="r:") as archive:
            for member in archive:
                self._count_file()
                if member.isfile() and (stream := archive.extractfile(member)):
                    yield member.name, stream

    def _count_file(self) -> None:
        self._count += 1
        limits.require_count(self._count, limits.PACKED_FILES, "files", self._where)

    def _read(self, stream: IO[bytes]) -> bytes:
        content = io.BytesIO()
        with stream:
            while chunk := stream.read(_CHUNK):
                self._spend(len(chunk))
                content.write(chunk)
        return content.getvalue()

    def _spend(self, size: int) -> None:
        self._bytes += size
        limits.require_unpacked(self._bytes, limits.OPERATOR_BYTES, self._where)
