"""What transmission rights pay, and whether the grid's rent covers it: section 3.2."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_zonal.errors import InputError, require_known
from pypsa_zonal.grid.operation import values
from pypsa_zonal.inputs.branches import branches
from pypsa_zonal.market.buses import electric_buses
from pypsa_zonal.market.components import hourly, is_link, names_of
from pypsa_zonal.market.store import finite_number
from pypsa_zonal.results.result import Result, require_lossless, require_result
from pypsa_zonal.results.schedule import Schedule


@dataclass(frozen=True)
class Right:
    """A point-to-point contract that pays ``mw · (price at sink − price at source)``.

    Parameters
    ----------
    source, sink : str
        Buses.
    mw : float
    option : bool
        An option pays nothing where an obligation would cost its holder money.
    """

    source: str
    sink: str
    mw: float
    option: bool = False

    def __post_init__(self) -> None:
        owner = f"The right from {self.source!r} to {self.sink!r}"
        if finite_number(self.mw, f"{owner}: its size") < 0:
            raise InputError(f"{owner} has {self.mw:g} MW. Swap its ends instead.")


Rights = Right | Iterable[Right] | Mapping[str, Right]


def right_payoffs(result: Result, rights: Rights) -> pd.DataFrame:
    """Return the money per hour that each right pays its holder, by snapshot.

    Parameters
    ----------
    result : Result
    rights : Right, list of Right, or mapping
        The columns are a mapping's keys, or else positions in the list.
    """
    require_result(result, "right_payoffs")
    prices, payoffs = result.prices, {}
    for name, right in named_rights(result.inputs, rights).items():
        spread = prices[right.sink] - prices[right.source]
        payoffs[name] = right.mw * (spread.clip(lower=0) if right.option else spread)
    return pd.DataFrame(payoffs, result.snapshots, dtype=float).rename_axis(columns="right")


def link_based_rents(result: Result) -> pd.DataFrame:
    """Return what a link-based right pays: a branch's physical flow times its price difference.

    Money per hour by snapshot and ``(component, name)``, after the losses of HVDC links. The
    rents add up to the merchandising surplus, and some may be negative.
    """
    require_lossless(result, "link_based_rents")
    ends = branches(result.inputs)
    sending, receiving = (result.prices[ends[end]].to_numpy() for end in ("bus0", "bus1"))
    return result.flows * (receiving - sending) - _link_losses(result) * receiving


def revenue_adequacy(result: Result, rights: Rights) -> pd.DataFrame:
    """Return, by snapshot, whether the congestion rent pays for the rights.

    Returns
    -------
    DataFrame
        The ``rent``, the ``payout`` and their ``balance`` in money per hour, and ``adequate``.
    """
    payout = right_payoffs(result, rights).sum(axis=1)
    rent = result.rent.sum(axis=1)
    # Prices carry the solver's noise, which every MW of rights multiplies.
    noise = 1e-6 * (1 + rent.abs() + result.injections.abs().sum(axis=1))
    table = pd.DataFrame({"rent": rent, "payout": payout, "balance": rent - payout})
    return table.assign(adequate=table["balance"] >= -noise)


def _link_losses(schedule: Schedule) -> np.ndarray:
    """Return the MW lost by snapshot and branch; only links lose any, on their scheduled flow."""
    n, index = schedule.inputs, schedule.flows.columns
    links, losses = names_of(index, "Link"), np.zeros(schedule.flows.shape)
    sent = values(n, schedule.operation, "Link-p")[links]
    losses[:, is_link(index)] = sent * (1 - hourly(n, "Link", "efficiency", links))
    return losses


def named_rights(n: Network, rights: Rights) -> dict[object, Right]:
    """Return rights by name or position, checked against the network."""
    rights = [rights] if isinstance(rights, Right) else rights
    named: dict = dict(rights.items() if isinstance(rights, Mapping) else enumerate(rights))
    for right in named.values():
        if not isinstance(right, Right):
            raise InputError(f"{right!r} is not a right. Write Right(source, sink, mw).")
    ends = [bus for right in named.values() for bus in (right.source, right.sink)]
    require_known(ends, electric_buses(n), "electric bus", "A right")
    return named
