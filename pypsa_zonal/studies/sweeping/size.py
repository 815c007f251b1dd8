"""The memory that a sweep's results will take, known before anything is solved."""

import math

from pypsa_zonal.compat.memory import require_memory
from pypsa_zonal.market.zones import bus_zones, has_zones
from pypsa_zonal.studies.sweeping.figures import VARIABLES
from pypsa_zonal.studies.sweeping.study import Study

# A number is held in its part, in the Dataset, and in the netCDF file while that is made.
_BYTES_A_NUMBER = 3 * 8
# The objects around the numbers: of a design in a scenario, and of a block with its labels.
_BYTES_A_RUN, _BYTES_A_BLOCK, _BYTES_A_LABEL = 3000, 5000, 70


def require_room(study: Study) -> None:
    """Refuse a sweep whose results would not fit in memory."""
    n = study.network
    zones = bus_zones(n).nunique() if has_zones(n) else 1
    branches = sum(len(n.components[name].static) for name in ("Line", "Transformer", "Link"))
    widths = {
        "zone": zones,
        "bus": len(n.c.buses.static),
        "generator": len(n.c.generators.static),
        "carrier": n.c.generators.static["carrier"].nunique(),
        "branch": branches,
        "border": min(branches, 2 * zones),
    }
    variables = [VARIABLES[name] for name in study.variables]
    labels = [widths.get(variable.dimension or "", 1) for variable in variables]
    rows = [len(n.snapshots) if variable.over_time == "hourly" else 1 for variable in variables]
    numbers = sum(width * height for width, height in zip(labels, rows, strict=True))
    scenarios = math.prod(len(axis.values) for axis in study.axes)
    what = f"The results of {len(study.designs)} design(s) in {scenarios:,} scenario(s)"
    remedy = "Keep fewer hourly tables, or split the sweep into several."
    needed = len(study.designs) * scenarios * (_BYTES_A_RUN + _BYTES_A_NUMBER * numbers)
    # Even the list of parts may be too long to make, so it comes second.
    require_memory(needed, what, remedy)
    blocks = sum(len(part.designs) for part in study.parts())
    require_memory(needed + blocks * (_BYTES_A_BLOCK + _BYTES_A_LABEL * sum(labels)), what, remedy)
