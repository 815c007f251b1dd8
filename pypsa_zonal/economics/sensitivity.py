"""The derivatives of welfare that screen a grid for Braess's paradox: section 8.2 of the thesis."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from pypsa_zonal.economics.prices import NodalDuals
from pypsa_zonal.errors import InputError, require_known
from pypsa_zonal.inputs.cuts import flow_cuts
from pypsa_zonal.results.result import Result, require_closed, require_result

_SAME_PRICE = 1e-4


def line_sensitivities(result: Result, new: Iterable[tuple[str, str]] = ()) -> pd.DataFrame:
    """Return the derivatives of welfare with respect to each branch's admittance and limit.

    More admittance ``Y`` moves ``Δθ`` MW more from ``bus0`` to ``bus1``, which is worth the price
    difference less the prices ``μ`` of the limits that it loads: ``∂W/∂Y = Δθ·(λ₁ − λ₀ − μ)``.
    Where the prices are not unique, welfare has a kink, and this is one of its slopes.

    Parameters
    ----------
    result : Result
        Of the design `Nodal`.
    new : list of (bus, bus)
        Lines that do not exist, to be rated at zero admittance and with a limit that does not
        bind. They are listed under the kind ``New``.

    Returns
    -------
    DataFrame
        By ``(kind, name)``, as totals over the snapshots: the ``admittance`` in MW/rad, the
        derivative ``by_admittance``, the change ``per_percent`` more admittance, the derivative
        ``by_limit`` per MW, and ``harmful`` where more admittance lowers welfare. Links and cuts
        have only a limit.
    """
    require_result(result, "line_sensitivities")
    require_closed(result, "line_sensitivities")
    nodal = NodalDuals(result, "line_sensitivities")
    if result.design.security:
        raise InputError(
            "line_sensitivities cannot follow N-1 security, whose outage factors change with every "
            "line. Use appraise, or state the criterion as cuts with add_security_cuts."
        )
    limits, grid, prices = nodal.limits, nodal.limits.grid, nodal.prices.to_numpy()
    size = len(grid.branches)
    flows = result.flows.to_numpy()[:, :size]
    # A limit on an angle is stated as a cut, but more admittance does not load it.
    on_flows = np.arange(len(limits.index)) < len(limits.ends) + len(flow_cuts(result.inputs))
    charge = (nodal.limit_prices * on_flows) @ limits.weights[:, :size]
    margin = _denoised(prices[:, grid.bus1] - prices[:, grid.bus0] - charge)
    weights = result.weights.to_numpy()
    elasticity = weights @ (flows * margin)
    with np.errstate(divide="ignore"):
        admittance = 1 / grid.impedance

    table = pd.DataFrame(
        np.column_stack([admittance, elasticity * grid.impedance, elasticity / 100]),
        limits.index[:size],
        ["admittance", "by_admittance", "per_percent"],
    ).reindex(limits.index)
    table["by_limit"] = weights @ np.abs(nodal.limit_prices)

    angles = grid.angles(flows, grid.phase_shifts(result.inputs))
    for ends in new:
        require_known(ends, limits.buses, "electric bus", "A new line")
        one, other = limits.buses.get_indexer(list(ends))
        if grid.island[one] != grid.island[other]:
            raise InputError(
                f"A line from {ends[0]!r} to {ends[1]!r} joins two synchronous areas, so welfare "
                "jumps and has no derivative. Use appraise."
            )
        spread = _denoised(prices[:, other] - prices[:, one])
        slope = weights @ ((angles[:, one] - angles[:, other]) * spread)
        table.loc[("New", "-".join(ends)), :] = [0.0, slope, np.nan, 0.0]
    return (table + 0.0).assign(harmful=table["by_admittance"] < 0)


def _denoised(prices: np.ndarray) -> np.ndarray:
    return np.where(np.abs(prices) < _SAME_PRICE, 0.0, prices)
