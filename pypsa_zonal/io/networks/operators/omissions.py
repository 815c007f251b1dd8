"""What a file holds that the network has no place for."""

import json
import re

from pypsa_zonal.io.networks.operators.formats import PSSE, Case
from pypsa_zonal.io.networks.operators.source import Source, labels

_READ = {
    *("NETWORK", "AREA", "SUBSTATION", "VOLTAGE_LEVEL", "BUS", "BUSBAR_SECTION", "SWITCH"),
    *("LINE", "TIE_LINE", "BOUNDARY_LINE", "HVDC_LINE", "HVDC_CONVERTER_STATION"),
    *("TWO_WINDINGS_TRANSFORMER", "THREE_WINDINGS_TRANSFORMER"),
    *("GENERATOR", "BATTERY", "LOAD", "SHUNT_COMPENSATOR", "STATIC_VAR_COMPENSATOR"),
}
# The sections that pypowsybl skips: their key in RAWX, and their place in RAW 33 and RAW 35.
_SKIPPED = {
    "system switching devices": ("sysswd", None, 6),
    "multi-terminal DC lines": ("ntermdc", 10, 12),
    "GNE devices": ("gne", 17, 19),
    "induction machines": ("indmach", 18, 20),
}
_SECTION_END = re.compile(r"(?m)^[ \t]*0[ \t]*(?:/.*)?$")
_RECORD = re.compile(r"(?m)^[ \t]*(?!@!|Q\b)(\S.{0,39})")


def list_omissions(source: Source, case: Case) -> None:
    """Record the elements, controls and files that no reader takes."""
    source.leave_out("The file is not part of a network, and is not read", case.others)
    kinds = source["identifiables"]["type"]
    for kind, ids in kinds[~kinds.isin(_READ)].groupby(kinds):
        source.leave_out(f"The {kind.lower().replace('_', ' ')} is not read", ids.index)
    source.leave_out("The limit on an angle is not read", source["voltage_angle_limits"].index)
    names = {
        id: name
        for kind in ("2_windings_transformers", "3_windings_transformers")
        for id, name in labels(source[kind]).items()
    }
    for kind in ("ratio", "phase"):
        changers = source[f"{kind}_tap_changers"]
        source.leave_out(
            f"The control of its {kind} tap is not run",
            changers.index[changers["regulating"].astype(bool)].map(names),
        )
    shunts = source["shunt_compensators"]
    source.leave_out(
        "The control of its sections is not run",
        labels(shunts)[shunts["voltage_regulation_on"].astype(bool)],
    )
    if case.format == PSSE:
        for section, records in _skipped_records(case.files[0][1].decode()).items():
            source.leave_out(f"PSS/E's {section} are not read", records)


def _skipped_records(text: str) -> dict[str, list[str]]:
    """Return the start of each line in the sections that pypowsybl skips in silence."""
    if text.lstrip().startswith("{"):
        tables = json.loads(text, strict=False)["network"]
        return {
            section: [str(row)[1:41] for row in tables.get(key, {}).get("data", [])]
            for section, (key, *_) in _SKIPPED.items()
        }
    head, _, _, body = re.sub(r"(?m)^@!.*\n", "", text).split("\n", 3)
    is_new = float(re.split(r"[,\s/]+", head.strip())[2]) >= 35
    sections = dict(enumerate(_SECTION_END.split(body)))
    return {
        section: _RECORD.findall(sections.get(new if is_new else old, ""))  # type: ignore[arg-type]
        for section, (_, old, new) in _SKIPPED.items()
    }
