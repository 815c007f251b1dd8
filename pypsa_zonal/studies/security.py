"""The N-1 criterion as a check on a result, and restated as cuts."""

from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_zonal.clearing.run import clear_prepared
from pypsa_zonal.clearing.securing import CONTINGENCIES
from pypsa_zonal.clearing.settings import Settings
from pypsa_zonal.designs.nodal import Nodal, clear_securely
from pypsa_zonal.errors import InputError
from pypsa_zonal.grid.criterion import Secured, Security, as_security
from pypsa_zonal.grid.outage_factors import distinct
from pypsa_zonal.grid.outages import Outages, contingency_limits
from pypsa_zonal.inputs.preparation import prepare
from pypsa_zonal.market import store
from pypsa_zonal.market.cuts import Cut
from pypsa_zonal.market.store import condensed
from pypsa_zonal.results.after_outages import AfterOutages
from pypsa_zonal.results.result import require_result
from pypsa_zonal.results.schedule import OVERLOAD_TOLERANCE, Schedule


def check_security(result: Schedule, security: Secured = True) -> pd.DataFrame:
    """Return the overloads that single outages would cause.

    Parameters
    ----------
    result : Result or Redispatch
    security : bool, list of branches or Security

    Returns
    -------
    DataFrame
        A row for each ``snapshot``, overloaded branch and ``outage``, with the ``flow``, the
        ``limit`` and the ``overload`` in MW. It is empty if the result is secure. Under a curative
        criterion, ``curative`` marks what is left after the best action.
    """
    require_result(result, "check_security", Schedule)
    return AfterOutages(result, _required(security)).overloads(OVERLOAD_TOLERANCE)


def add_security_cuts(
    n: Network, security: Secured = True, snapshots: Any = None, *, loading: float = 0.9
) -> pd.DataFrame:
    """Add cuts in Statnett's form, ``flow + LODF·flow of another branch ≤ limit``, for N-1.

    They are the contingencies that a secure nodal market needs in the chosen snapshots, so that
    ``Nodal()`` with them reaches its welfare there, and those that come close to their limits.

    Parameters
    ----------
    n : pypsa.Network
    security : bool, list of branches or Security
    snapshots : optional
        The hours to study; the default is all. The cuts hold in every snapshot.
    loading : float
        A branch that some outage loads above this share of its limit gets a cut for the worst one.

    Returns
    -------
    DataFrame
        The branch, outage, direction and factor of each cut, by its name.
    """
    criterion = _required(security)
    if not 0 <= store.finite_number(loading, "loading") <= 1:
        raise InputError(f"loading is {loading:g}. Give a share from 0 to 1.")
    if criterion.penalty is not None:
        raise InputError("A cut cannot be broken at a penalty. Give a Security without one.")
    design, inputs = Nodal(criterion), prepare(n, snapshots)
    (outages := Outages(inputs, criterion)).require_plain("A cut")
    secure = clear_prepared(inputs, design, Settings())
    # That solve held many limits on a guess. Another, from the chosen ones, adds what they lack.
    met = outages.beyond(secure.flows, -OVERLOAD_TOLERANCE)
    chosen = distinct(np.concatenate([*met, AfterOutages(secure, criterion).worst(loading, 1)]))
    again = clear_securely(design, inputs, Settings(), chosen)
    table = again.details[CONTINGENCIES].rename_axis("cut")
    limits, cuts = contingency_limits(prepare(n), table), []
    for name, row in table.iterrows():
        weights = {row["component"]: {row["name"]: float(row["direction"])}}
        lost = weights.setdefault(row["outage_component"], {})
        lost[row["outage"]] = lost.get(row["outage"], 0.0) + row["direction"] * row["factor"]
        cuts.append(Cut(name, store.pack_limit(n, condensed(limits[name]), name), weights))
    kept = [cut for cut in store.read(n, "cuts", []) if cut["name"] not in table.index]
    store.write(n, "cuts", kept + [asdict(cut) for cut in cuts])
    return table


def _required(security: Secured) -> Security:
    if (criterion := as_security(security)) is None:
        raise InputError("There is no outage to study. Give security=True, or a list of branches.")
    return criterion
