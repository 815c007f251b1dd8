"""HVDC lines as links, with loads for their losses and units for their reactive power."""

from types import ModuleType

import numpy as np
import pandas as pd

from pypsa_zonal.errors import InputError, listing
from pypsa_zonal.io.networks.operators.buses import Buses
from pypsa_zonal.io.networks.operators.injections import reactive_units
from pypsa_zonal.io.networks.operators.source import Source, labels

_MOST_MW = 1e5


def read_hvdc(source: Source, buses: Buses, library: ModuleType) -> tuple[pd.DataFrame, ...]:
    """Return links, loads and units. A link is lossless, so that it may run either way."""
    lines = source["hvdc_lines"]
    stations = _stations(source)
    ends = [stations.loc[lines[f"converter_station{end}_id"]].set_axis(lines.index) for end in "12"]
    (bus0, on0), (bus1, on1) = (buses.at(end) for end in ends)
    active, names = on0 & on1, labels(lines)

    forward = lines["converters_mode"] == "SIDE_1_RECTIFIER_SIDE_2_INVERTER"
    p = lines["target_p"].where(forward, -lines["target_p"])
    kept0, kept1 = (1 - end["loss_factor"] / 100 for end in ends)
    direct = p.abs() * kept0.where(forward, kept1)
    arriving = direct - lines["r"] * (direct / lines["nominal_v"]) ** 2
    loss = p.abs() - arriving * kept1.where(forward, kept0)
    droop = source.extension("hvdcAngleDroopActivePowerControl", lines.index)
    if (emulating := active & droop["enabled"].eq(True)).any():
        taken0, taken1 = _emulated(source, lines[emulating], library)
        p[emulating], loss[emulating] = taken0.where(taken0 > 0, -taken1), taken0 + taken1
        source.leave_out("It emulates an AC line, and starts from that flow", names[emulating])

    allowed = source.extension("hvdcOperatorActivePowerRange", lines.index)
    most = lines["max_p"].clip(upper=_MOST_MW)
    high = np.maximum(np.fmin(allowed["opr_from_cs1_to_cs2"], most), p)
    low = np.minimum(-np.fmin(allowed["opr_from_cs2_to_cs1"], most), p)
    p_nom = np.maximum(high, -low)
    links = pd.DataFrame({"name": names, "bus0": bus0, "bus1": bus1, "active": active}).assign(
        carrier="DC",
        p_nom=p_nom,
        p_min_pu=(low / p_nom).fillna(-1.0),
        p_max_pu=(high / p_nom).fillna(1.0),
        p_case=p + 0.0,
        q_min=0.0,
        q_max=0.0,
    )
    losses = pd.DataFrame({"name": names + " loss", "bus": bus1.where(p >= 0, bus0)}).assign(
        p_set=loss, q_set=0.0, active=active, carrier=""
    )
    taken = [p.abs() - loss.where(inverts, 0.0) for inverts in (p < 0, p >= 0)]
    at_stations = pd.Series(
        np.concatenate([mw * active for mw in taken]),
        np.r_[lines["converter_station1_id"], lines["converter_station2_id"]],
    )
    return links, losses[loss.abs() > 1e-9], _converters(source, buses, stations, at_stations)


def _stations(source: Source) -> pd.DataFrame:
    kinds = [source["vsc_converter_stations"], source["lcc_converter_stations"]]
    columns = kinds[0].columns.union(kinds[1].columns)
    return pd.concat([kind for kind in kinds if len(kind)] or kinds[:1]).reindex(columns=columns)


def _converters(
    source: Source, buses: Buses, stations: pd.DataFrame, mw: pd.Series
) -> pd.DataFrame:
    # A line-commutated converter draws reactive power, whichever way it runs.
    drawn = mw.reindex(stations.index) * np.tan(np.arccos(stations["power_factor"].astype(float)))
    stations = stations.assign(target_q=stations["target_q"].fillna(-drawn.abs()))
    regulating = stations["voltage_regulator_on"].eq(True)
    return reactive_units(source, buses, stations, regulating).assign(carrier="converter")


def _emulated(source: Source, lines: pd.DataFrame, library: ModuleType) -> list[pd.Series]:
    """Return the MW that each end takes in pypowsybl's DC load flow, where angles decide it."""
    flow = library.loadflow
    parameters = flow.Parameters(
        component_mode=flow.ComponentMode.ALL_CONNECTED,
        provider_parameters={"slackDistributionFailureBehavior": "LEAVE_ON_SLACK_BUS"},
    )
    flow.run_dc(source.network, parameters)
    power = source.network.get_vsc_converter_stations()["p"]
    taken = [lines[f"converter_station{end}_id"].map(power) for end in "12"]
    if (unknown := taken[0].isna() | taken[1].isna()).any():
        raise InputError(
            f"The HVDC line {listing(lines.index[unknown])} emulates an AC line, but no load flow "
            "gives its power. Switch the emulation off, and give it a set-point."
        )
    return taken
