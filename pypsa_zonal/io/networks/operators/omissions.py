"""What a file holds that the network has no place for."""

from pypsa_zonal.io.networks.operators.formats import Case
from pypsa_zonal.io.networks.operators.source import Source, labels

_READ = {
    *("NETWORK", "AREA", "SUBSTATION", "VOLTAGE_LEVEL", "BUS", "BUSBAR_SECTION", "SWITCH"),
    *("LINE", "TIE_LINE", "BOUNDARY_LINE", "HVDC_LINE", "HVDC_CONVERTER_STATION"),
    *("TWO_WINDINGS_TRANSFORMER", "THREE_WINDINGS_TRANSFORMER"),
    *("GENERATOR", "BATTERY", "LOAD", "SHUNT_COMPENSATOR", "STATIC_VAR_COMPENSATOR"),
}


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
    for section, records in case.skipped.items():
        source.leave_out(f"PSS/E's {section} are not read", records)
