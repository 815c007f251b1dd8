"""Model-authored files in JAO's layouts, and a market of one bus for each zone."""

import pandas as pd
import pypsa

import pypsa_zonal as pz
from pypsa_zonal import compat

HOURS = pd.date_range("2030-01-01", periods=3, freq="h")
_HEADER = (
    "Id;DateTimeUtc;CneName;ContName;Direction;Presolved;Cnec;Ram;Fmax;Fuaf;"
    "Ptdf_ALBE;Ptdf_ALDE;Ptdf_BE;Ptdf_CH;Ptdf_DE;Ptdf_FR"
)
_ROWS = """Süd - Nord;Ost 1;DIRECT;True;True;{ram};400;60;-0.1;0.1;0;;0.5;0.25
Süd - Nord;Ost 2;DIRECT;False;True;900;400;60;-0.1;0.1;0;;0.5;0.25
Watched;;DIRECT;False;False;1;500;0;0;0;0.3;;0.9;0
External Constraint BE_AL_export;;;True;False;100;;;1;0;0;;0;0
External Constraint BE_AL_import;;;True;False;100;;;-1;;;;;
Equality Constraint BE_AL-DE_AL 01;;;True;False;0;;;1;1;0;;0;0
Equality Constraint BE_AL-DE_AL 02;;;True;False;0;;;-1;-1;0;;0;0
Equality Constraint Core hubs 01;;;True;False;0;;;1;1;1;;1;1
Equality Constraint Core hubs 02;;;True;False;0;;;-1;-1;-1;;-1;-1"""
RAMS = (180, 230, 180)


class Recalled(pz.Nodal):
    """A base case that is already cleared, which saves a solve."""

    def __init__(self, result):
        object.__setattr__(self, "result", result)

    def clear(self, inputs, settings):
        return self.result


def core_csv():
    rows = [
        f"{hour:%Y-%m-%dT%H:%M:%SZ};{row}"
        for hour, ram in zip(HOURS, RAMS, strict=True)
        for row in _ROWS.format(ram=ram).splitlines()
    ]
    return "\n".join([_HEADER, *(f"{at};{row}" for at, row in enumerate(rows))]) + "\n"


def zonal_market(costs, loads, hours=HOURS):
    """A bus for each zone with 5,000 MW at its cost, and no branches."""
    zones = list(costs)
    with compat.quiet():
        n = pypsa.Network()
        n.set_snapshots(hours)
        n.add("Bus", zones, v_nom=380.0)
        n.add("Generator", zones, bus=zones, p_nom=5000.0, marginal_cost=list(costs.values()))
        n.add("Load", zones, bus=zones, p_set=loads)
    pz.set_zones(n, {zone: zone for zone in zones})
    return n


def core_market():
    return zonal_market({"BE": 60.0, "DE-LU": 10.0, "FR": 35.0}, 1000.0)
