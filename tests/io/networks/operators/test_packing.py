"""Packed files, the limits that hold for them, and files that are not networks."""

import bz2
import gzip
import io
import lzma
import struct
import sys
import tarfile
import zipfile

import pytest

import pypsa_zonal as pz
from pypsa_zonal.compat import memory
from pypsa_zonal.io.networks import limits
from pypsa_zonal.io.networks.operators.unpacking import unpack
from support.operators import UCTE, powsybl

GRID = UCTE.encode()


def zipped(files, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", method) as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    return buffer.getvalue()


def tarred(data):
    member = tarfile.TarInfo("case/grid.uct")
    member.size = len(data)
    with tarfile.open(fileobj=(buffer := io.BytesIO()), mode="w:gz") as archive:
        archive.addfile(member, io.BytesIO(data))
    return buffer.getvalue()


PACKERS = {
    "grid.uct.gz": gzip.compress,
    "grid.uct.bz2": bz2.compress,
    "grid.uct.xz": lambda data: lzma.compress(data, preset=0),
    "grid.uct": gzip.compress,  # packed under a plain name
    "case.tgz": tarred,
    "case.zip": lambda data: zipped({"case/": b"", "case/grid.uct": data, "mac/._grid.uct": b"x"}),
    "nested.zip": lambda data: zipped({"a.zip": zipped({"grid.uct.gz": gzip.compress(data)})}),
}


@pytest.fixture
def put(tmp_path):
    def put(name, data):
        (tmp_path / name).write_bytes(data)
        return tmp_path / name

    return put


@pytest.mark.parametrize("name", PACKERS)
def test_a_packed_file_counts_as_it_is_unpacked(put, monkeypatch, name):
    monkeypatch.setattr(limits, "OPERATOR_BYTES", 10**6)
    assert unpack([put(name, PACKERS[name](GRID))], "it") == [("grid.uct", GRID)]
    with pytest.raises(pz.InputError, match="unpacks to more than the limit of 1 MB"):
        pz.load(put(name, PACKERS[name](GRID + b" " * 10**6)))


def test_the_files_of_a_folder_share_one_limit(put, monkeypatch, tmp_path):
    monkeypatch.setattr(limits, "OPERATOR_BYTES", 10**6)
    for name in ("a.zip", "b.zip"):
        put(name, zipped({"a.xml": b" " * 600_000}))
    with pytest.raises(pz.InputError, match="unpacks to more than"):
        pz.load(tmp_path)


def test_a_large_file_is_refused_unread(tmp_path):
    with (file := tmp_path / "grid.xiidm").open("wb") as opened:
        opened.truncate(3 * 10**8)
    with pytest.raises(pz.InputError, match=r"holds 300\.0 MB, and the limit is 250 MB"):
        pz.load(file)


def test_a_file_that_would_not_fit_in_memory_is_refused(put, monkeypatch):
    monkeypatch.setattr(memory, "memory_limit", lambda: 1e6)
    with pytest.raises(pz.InputError, match="would need about"):
        pz.load(put("grid.uct.gz", gzip.compress(GRID)))


def understated():
    data = bytearray(zipped({"grid.uct": GRID}))
    struct.pack_into("<I", data, data.rindex(b"PK\x01\x02") + 24, 10)
    return bytes(data)


def layered(data, layers):
    return layered(gzip.compress(data), layers - 1) if layers else data


ENTITIES = (
    b'<!DOCTYPE a [<!ENTITY a "b">]><network xmlns="http://www.powsybl.org/schema/iidm/1_0"/>'
)
REFUSED = {
    "deep.gz": (layered(GRID, 5), "limit of 4 archives inside each other"),
    "many.zip": (zipped(dict.fromkeys(map(str, range(1001)), b"")), "limit of 1,000 files"),
    "two.zip": (
        zipped({"a.uct": GRID, "b.uct": GRID + b"\n"}),
        "several networks: 'a.uct', 'b.uct'",
    ),
    "bzip.zip": (zipped({"a.uct": GRID}, zipfile.ZIP_BZIP2), "another method than deflate"),
    "short.zip": (understated(), "Cannot read"),
    "cut.gz": (gzip.compress(GRID)[:-30], "Cannot read"),
    "other.xml": (b"<html/>", "holds no UCTE-DEF, CGMES, PSS/E or XIIDM file"),
    "entities.xiidm": (ENTITIES, "has a DOCTYPE"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_what_cannot_be_read_safely_is_refused(put, name):
    data, cause = REFUSED[name]
    with pytest.raises(pz.InputError, match=cause):
        pz.load(put(name, data))


def test_a_nested_archive_is_read_and_a_damaged_grid_is_named(put):
    powsybl()
    assert len(pz.load(put("nested.zip", PACKERS["nested.zip"](GRID))).buses) == 4
    with pytest.raises(pz.InputError, match=r"as UCTE-DEF: .*BWEST119"):
        pz.load(put("grid.uct", GRID.replace(b"FNORD111 BWEST111", b"FNORD111 BWEST119")))


def test_without_the_extra_the_error_says_how_to_get_it(put, monkeypatch):
    monkeypatch.setitem(sys.modules, "pypowsybl", None)
    with pytest.raises(pz.InputError, match=r'pip install "pypsa-zonal\[operators\]"'):
        pz.load(put("grid.uct", GRID))
