"""Which operator's format some files have, and the one plain archive that pypowsybl gets."""

import io
import re
import zipfile
from dataclasses import dataclass
from pathlib import Path

from pypsa_zonal.compat.memory import require_memory
from pypsa_zonal.errors import InputError, listing
from pypsa_zonal.io.networks import limits
from pypsa_zonal.io.networks.operators.psse import Sections
from pypsa_zonal.io.networks.operators.unpacking import Files
from pypsa_zonal.io.tables.decoding import decode

UCTE, CGMES, PSSE, XIIDM = "UCTE-DEF", "CGMES", "PSS/E", "XIIDM"
SUFFIXES = (".uct", ".ucte", ".raw", ".rawx", ".xiidm", ".iidm", ".xml")
_REMEDIES = {
    UCTE: "Check its columns, which have fixed widths.",
    CGMES: "Check that the boundary set and every operator's EQ, SSH and TP are there.",
    PSSE: "Save it as RAW of version 32, 33 or 35, or as RAWX.",
    XIIDM: "Check that it is complete, and not of a newer version than pypowsybl.",
}
# Measured on a grid of 20,000 buses.
_MEMORY_A_BYTE = {UCTE: 250, PSSE: 110, XIIDM: 40, CGMES: 25}
_HEAD = 20_000  # bytes
_DECLARATION = re.compile(r"\A\s*<\?xml[^>]*\?>")
_ENCODING = re.compile(rb"""\A\s*<\?xml[^>]*encoding=["']([\w.-]+)""")
_PROFILE = re.compile(rb"Model\.profile>([^<]*)<")
_TIME = re.compile(rb"Model\.scenarioTime>\s*(\d[^<]*)<")
_TAP_END = re.compile(rb"TapChanger\.(?:low|high)Step\b[^>]*>\s*[-+]?([\d.]+(?:[eE]\+?\d+)?)")


@dataclass(frozen=True)
class Case:
    """The files of one network, in UTF-8.

    Attributes
    ----------
    others : list
        The names of the files that were beside them.
    skipped : dict
        The records that pypowsybl will not read, by their kind.
    """

    format: str
    files: Files
    others: list[str]
    skipped: dict[str, list[str]]

    def archive(self) -> io.BytesIO:
        """Return the files under names by which pypowsybl finds them all, and nothing else."""
        buffer = io.BytesIO()
        with zipfile.ZipFile(buffer, "w") as archive:
            for number, (name, data) in enumerate(self.files):
                own = "rawx" if name.lower().endswith(".rawx") else "raw"
                suffix = {UCTE: ".uct", PSSE: f".{own}", XIIDM: ".xiidm", CGMES: f"_{number}.xml"}
                archive.writestr(f"grid{suffix[self.format]}", data)
        return buffer

    def fault(self, message: str) -> str:
        """Return the cause and the remedy of one of pypowsybl's errors."""
        if self.format == UCTE and (unknown := _unknown_nodes(self.files[0][1].decode())):
            return f"A branch ends at the unknown node {listing(unknown)}. Add it, or correct it."
        cause = message.partition("\n")[0].rstrip(".")
        return f"{cause}. {_REMEDIES[self.format]}"


def find_case(files: Files, where: str) -> Case:
    """Return the one network among some files."""
    found: dict[str, Files] = {}
    # Each operator's archive may bring the same boundary set.
    for data, name in {data: name for name, data in files}.items():
        found.setdefault(_format(name, data), []).append((name, data))
    others = [name for name, _ in found.pop("", [])]
    if not found:
        raise InputError(
            f"{where} holds no UCTE-DEF, CGMES, PSS/E or XIIDM file. Check that it is complete. "
            "Other formats must be unpacked first."
        )
    (format, own), *more = found.items()
    if more or (format != CGMES and len(own) > 1):
        names = listing(name for own in found.values() for name, _ in own)
        raise InputError(f"{where} holds several networks: {names}. Give one at a time.")
    needed = _MEMORY_A_BYTE[format] * sum(len(data) for _, data in own)
    require_memory(needed, where, "Read it on a larger machine, and save it as netCDF (.nc).")
    own = [(name, _as_utf8(data, format, f"{where}, {name}")) for name, data in own]
    skipped, taps = {}, 0.0
    if format == CGMES:
        _check_profiles(own, where)
        taps = sum(float(end) for _, data in own for end in _TAP_END.findall(data))
    elif format == PSSE:
        sections = Sections(own[0][1].decode())
        skipped, taps = sections.skipped, sections.steps
    # One number stands for any count of taps, and each of them becomes an object.
    limits.require_count(int(min(taps, 1e18)), limits.TAPS, "taps", where)
    return Case(format, own, others, skipped)


def _format(name: str, data: bytes) -> str:
    head, suffix = data[:_HEAD].replace(b"\0", b""), Path(name).suffix.lower()
    if suffix in (".raw", ".rawx"):
        return PSSE
    if suffix in (".uct", ".ucte") or re.match(rb"\W{0,3}##C", head):
        return UCTE
    if re.search(rb"<(\w+:)?network\b[^>]*/schema/iidm/", head):
        return XIIDM
    return CGMES if re.search(rb"<\w+:RDF\b[^>]*iec\.ch/TC57", head) else ""


def _as_utf8(data: bytes, format: str, where: str) -> bytes:
    declared = _ENCODING.match(data)
    # One byte for one letter keeps the columns of a text file in place, whatever its code page.
    text = decode(data, where, declared[1].decode() if declared else "latin-1")
    if format in (UCTE, PSSE):
        return re.sub(r"\r\n?", "\n", text).lstrip("\n").encode()
    if "<!DOCTYPE" in text:
        raise InputError(
            f"{where} has a DOCTYPE, whose entities can grow to any size or read other files. "
            "Export it without one."
        )
    return _DECLARATION.sub('<?xml version="1.0" encoding="UTF-8"?>', text, count=1).encode()


def _unknown_nodes(text: str) -> list[str]:
    """Return the nodes that only the branches of a UCTE file name. pypowsybl would not say."""
    nodes, ends = set(), []
    for block in re.split(r"(?m)^##", text)[1:]:
        heading, *rows = filter(str.strip, f"#{block}".split("\n"))
        if heading.startswith("#Z"):
            nodes |= {row[:8] for row in rows}
        elif heading.strip() in ("#L", "#T"):
            ends += [code for row in rows for code in (row[:8], row[9:17])]
    return [code for code in dict.fromkeys(ends) if code not in nodes]


def _check_profiles(files: Files, where: str) -> None:
    def with_profile(pattern: bytes) -> list[bytes]:
        heads = (data[:_HEAD] for _, data in files)
        return [head for head in heads if re.search(pattern, b" ".join(_PROFILE.findall(head)))]

    states = with_profile(rb"SteadyStateHypothesis")
    needed = {
        "equipment (EQ)": with_profile(rb"EquipmentCore|CoreEquipment"),
        "dispatch (SSH)": states,
    }
    if missing := [name for name, found in needed.items() if not found]:
        raise InputError(
            f"{where} lacks the CGMES profile of the {' and of the '.join(missing)}. Give a "
            "folder or a zip file with EQ, SSH, TP and the boundary set."
        )
    times = {time[:16].decode() for head in states for time in _TIME.findall(head)}
    if len(times) > 1:
        raise InputError(
            f"{where} holds the states of several times: {listing(sorted(times))}. "
            "Give the files of one."
        )
