"""PowSyBl's convention of splitting flows, which it calls power flow colouring."""

import numpy as np
import pandas as pd

from pypsa_zonal.grid.balancing import slack_weights
from pypsa_zonal.grid.operation import at_buses, terminal_power
from pypsa_zonal.grid.physics import incidence, switched_grid
from pypsa_zonal.inputs.branches import branches
from pypsa_zonal.inputs.terminals import installed, terminals
from pypsa_zonal.market.components import active, is_link
from pypsa_zonal.market.zones import bus_zones
from pypsa_zonal.results.schedule import Schedule

_NOTHING = 1e-6  # MW


class Colouring:
    """Splits each hour's flows: ``injections = allocated + boundary points + each zone's rest``.

    The allocated injections are the net positions, spread over the zones' generation. A part that
    does not balance by itself is balanced by the slack of the load flow.
    """

    def __init__(self, result: Schedule, opened: tuple[int, ...]) -> None:
        n, self._flows = result.inputs, result.flows.to_numpy()
        self._grid = grid = switched_grid(n, opened)
        zones, ends = bus_zones(n), branches(n)
        names = np.array(sorted(set(zones)), dtype=object)
        self.columns = [(kind, zone) for kind in ("internal", "loop") for zone in names]
        self.columns += [("allocated", "all"), ("boundary", "all")]
        self.columns += [("steered", "links"), ("steered", "phase shifts")]

        self._links = is_link(ends.index)
        self._in_zone = zones.to_numpy(object) == names[:, None]
        one, other = (zones[ends[end]].to_numpy(object) for end in ("bus0", "bus1"))
        self._inside = (one == other)[:, None] & (one[:, None] == names)
        self._abroad = self._links & (one != other)
        self._leaving = incidence(grid.buses, ends[self._abroad])
        outer = n.c.buses.static.get("boundary", pd.Series(False, grid.buses))
        self._outer = outer[grid.buses].eq(True).to_numpy()
        self._pool = pd.MultiIndex.from_arrays([zones, grid.island]).factorize()[0]
        self._shifts = grid.phase_shifts(n)

        units, table = active(n, "Generator"), terminals(n)
        batteries = table["name"].isin(units.index[units["carrier"] == "battery"])
        plants = table["role"].isin(["plant", "renewable"]) & (installed(n) > 0) & ~batteries
        power = terminal_power(n, result.operation).loc[:, plants.to_numpy()]
        self._generation = at_buses(n, power)[grid.buses].to_numpy()
        self._plants = table["bus"][plants].value_counts().reindex(grid.buses).fillna(0).to_numpy()
        running = result.dispatch[units.index].abs() > _NOTHING
        slack = result.by_bus(running * slack_weights(n), "Generator")
        self._slack = slack[grid.buses].to_numpy()

    def split(self, hour: int) -> np.ndarray:
        """Return branches by `columns` for the snapshot at a position."""
        grid, flows = self._grid, self._flows[hour]
        net = grid.incidence @ flows[~self._links]
        inner = net * ~self._outer
        positions = np.bincount(self._pool, inner + self._leaving @ flows[self._abroad])
        generation = self._generation[hour]
        idle = np.abs(np.bincount(self._pool, generation)) < _NOTHING
        key = _shares(np.where(idle[self._pool], self._plants, generation), self._pool)
        allocated = positions[self._pool] * key

        parts = np.vstack([self._in_zone * (inner - allocated), allocated, net - inner])
        left_over = np.array([np.bincount(grid.island, part) for part in parts])
        parts -= left_over[:, grid.island] * _shares(self._slack[hour], grid.island)
        caused = np.zeros((len(flows), len(parts) + 1))
        caused[~self._links, :-1] = grid.flows(parts).T
        caused[~self._links, -1] = grid.flows(np.zeros((1, len(net))), self._shifts[[hour]])[0]
        own, trade, shifted = caused[:, :-3], caused[:, -3:-1], caused[:, -1]
        by_zone = own * self._inside, own * ~self._inside
        return np.column_stack([*by_zone, trade, flows * self._links, shifted])


def _shares(amounts: np.ndarray, groups: np.ndarray) -> np.ndarray:
    total = np.bincount(groups, amounts)[groups]
    return np.divide(amounts, total, out=np.zeros(len(amounts)), where=total != 0)
