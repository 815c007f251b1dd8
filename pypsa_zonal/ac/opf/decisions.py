"""The offers of a network as the decisions of an AC optimal power flow."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_zonal.ac.load_flow.terminals import Terminals
from pypsa_zonal.errors import InfeasibleError, listing
from pypsa_zonal.inputs.offers import Offers, read_offers
from pypsa_zonal.market.components import inelastic_load

Ranges = dict[str, tuple[pd.DataFrame, pd.DataFrame]]


@dataclass(frozen=True, eq=False)
class Decisions(Offers):
    """Offers with a complex `rate`, and the active power that inelastic `load` asks of each bus."""

    load: np.ndarray

    @classmethod
    def of(cls, n: Network, terminals: Terminals, held: Ranges) -> "Decisions":
        """Read the offers, with the ranges in `held` in place of their own."""
        offers, load = read_offers(n), inelastic_load(n).to_numpy()
        for variable, ranges in held.items():
            at = offers.positions(variable, ranges[0].columns)
            for bound, values in zip((offers.lower, offers.upper), ranges, strict=True):
                bound[:, at] = np.where(np.isinf(values), bound[:, at], values)
        if (crossed := (offers.lower > offers.upper).any(axis=0)).any():
            raise InfeasibleError(
                f"{listing(offers.index[crossed].get_level_values(1))} has p_min_pu above p_max_pu "
                "in some snapshot. Lower the minimum."
            )
        # Curtailing a load relieves the grid of its reactive power in proportion.
        loads, rate = terminals.of_kind("Load"), offers.rate.astype(complex)
        relief = np.divide(-terminals.q_min[:, loads], load, out=0 * load, where=load > 0)
        rate[:, offers.index.get_level_values(0)[offers.feeds["decision"]] == "Load-shed"] += (
            1j * relief
        )
        return cls(**vars(replace(offers, rate=rate)), load=load @ terminals.to_buses[loads])
