"""Whose load a shedding generator stands for, so that it takes reactive load with it."""

import numpy as np
import pypsa
import scipy.sparse as sp

from pypsa_zonal.ac.load_flow.nodes import Nodes
from pypsa_zonal.ac.load_flow.terminals import Terminals
from pypsa_zonal.market.components import inelastic_load


class Shedding:
    """The shedding generators, and the loads at their node or behind its distribution links.

    Attributes
    ----------
    units, loads
        Their positions among the terminals.
    asked
        MW by snapshot and load; none for a load that feeds in.
    covers, peers
        Units by loads, and units by units: a one for what is at the unit's node or behind it.
    """

    def __init__(self, n: pypsa.Network, terminals: Terminals, nodes: Nodes) -> None:
        table = terminals.table
        self.units = np.flatnonzero(table.role == "lost load")
        self.loads = terminals.of_kind("Load")
        self.asked = inelastic_load(n).to_numpy().clip(min=0)
        own, counted = (nodes.members[table[column].to_numpy()] for column in ("own_bus", "bus"))
        reach = own[self.units] @ own.maximum(counted).T
        self.covers: sp.csr_matrix = reach[:, self.loads]
        self.peers: sp.csr_matrix = reach[:, self.units]
        self._drawn = -terminals.q_min[:, self.loads] * (self.asked > 0)

    @property
    def covered(self) -> np.ndarray:
        """The MW of load by snapshot and unit."""
        return self.asked @ self.covers.T

    def relief(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the MVAr that go with a lost MW: by snapshot and load, and by unit."""
        return _per(self._drawn, self.asked), _per(self._drawn @ self.covers.T, self.covered)

    def served(self, power: np.ndarray) -> np.ndarray:
        """Return the share of each load that is left, given the MW that all terminals feed in."""
        kept = np.where(self.asked > 0, _per(-power[:, self.loads], self.asked), 1.0)
        lost = _per(power[:, self.units], self.covered) @ self.covers
        return (kept - lost * (self.asked > 0)).clip(min=0)


def _per(amount: np.ndarray, load: np.ndarray) -> np.ndarray:
    return np.divide(amount, load, out=np.zeros(load.shape), where=load > 0)
