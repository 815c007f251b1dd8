"""The offers of a network as the decisions of an AC optimal power flow."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy.sparse as sp
from pypsa import Network

from pypsa_zonal.ac.load_flow.shedding import Shedding
from pypsa_zonal.ac.load_flow.terminals import Terminals, counting_buses
from pypsa_zonal.errors import InfeasibleError, listing
from pypsa_zonal.inputs.offers import Offers, read_offers
from pypsa_zonal.inputs.roles import asset_roles
from pypsa_zonal.market.components import hourly, inelastic_load

Ranges = dict[str, tuple[pd.DataFrame, pd.DataFrame]]


@dataclass(frozen=True, eq=False)
class Decisions(Offers):
    """Offers with a complex `rate`, in MW even where the network states a unit in kW.

    Attributes
    ----------
    load
        The active power that inelastic load asks of each bus.
    place
        The position of the bus at which each bus counts, and gets its reactive power.
    role, unit
        Of each decision: its asset's role, and the MW in one unit of PyPSA's variable.
    """

    load: np.ndarray
    place: np.ndarray
    role: np.ndarray
    unit: np.ndarray

    @classmethod
    def of(cls, n: Network, terminals: Terminals, shedding: Shedding, held: Ranges) -> "Decisions":
        """Read the offers, with the ranges in `held` in place of their own unless NaN."""
        offers = read_offers(n)
        for variable, ranges in held.items():
            at = offers.positions(variable, ranges[0].columns)
            for bound, values in zip((offers.lower, offers.upper), ranges, strict=True):
                bound[:, at] = np.where(np.isnan(values), bound[:, at], values)
        if (crossed := (offers.lower > offers.upper).any(axis=0)).any():
            raise InfeasibleError(
                f"{listing(offers.index[crossed].get_level_values(1))} has p_min_pu above p_max_pu "
                "in some snapshot. Lower the minimum."
            )
        for attribute, cost in {"": offers.linear, "_quadratic": offers.quadratic}.items():
            of_stores = hourly(n, "Store", f"marginal_cost{attribute}")
            cost[:, offers.positions("Store-p", of_stores.columns)] = of_stores

        decision, variables = offers.feeds["decision"].to_numpy(), offers.index.get_level_values(0)
        sizes = np.abs(offers.rate[0])
        own_unit = ~variables.isin(["Link-p", "Process-p"])[decision] & (sizes > 0)
        unit = np.ones(len(variables))
        unit[decision[own_unit]] = sizes[own_unit]
        role = np.empty(len(variables), object)
        for variable in variables.unique():
            role[variables == variable] = asset_roles(n, variable.partition("-")[0])

        # Lost load relieves the grid of its reactive power in proportion.
        relief = np.zeros(offers.lower.shape)
        relief[:, variables == "Load-shed"], relief[:, role == "lost load"] = shedding.relief()
        loads = terminals.table.own_bus.to_numpy()[shedding.loads]
        return cls(
            index=offers.index,
            lower=offers.lower * unit,
            upper=offers.upper * unit,
            linear=offers.linear / unit,
            quadratic=offers.quadratic / unit**2,
            feeds=offers.feeds,
            rate=offers.rate / unit[decision] + 1j * relief[:, decision],
            load=inelastic_load(n).to_numpy() @ sp.identity(len(n.buses), format="csr")[loads],
            place=counting_buses(n),
            role=role,
            unit=unit,
        )
