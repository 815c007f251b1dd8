"""The eight steps by which Stamtsis et al. compare the Norwegian procedure with AC prices."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_zonal.ac.losses.factors import LossFactors
from pypsa_zonal.ac.opf.designs import ACNodal, ACZonal
from pypsa_zonal.clearing.design import Design
from pypsa_zonal.clearing.loss_tariff import LossAdjustment
from pypsa_zonal.clearing.run import clear, require_design
from pypsa_zonal.designs.nodal import Nodal
from pypsa_zonal.designs.optimal_zonal.design import OptimalZonal
from pypsa_zonal.errors import InfeasibleError, InputError, require_known
from pypsa_zonal.inputs.terminals import terminals
from pypsa_zonal.market.buses import electric_buses, feeders
from pypsa_zonal.market.store import finite_number
from pypsa_zonal.progress import counted
from pypsa_zonal.results.result import Result


@dataclass(frozen=True, eq=False, repr=False)
class Assessment:
    """Net prices from loss-adjusted bids in a DC market, beside the AC prices.

    Attributes
    ----------
    ac, dc : Result
        The two markets. With random factors, `dc` is that of the first set that cleared.
    table : DataFrame
        The paper's table, by ``(snapshot, bus)``: ``ac_price``, ``loss_charge``, ``dc_price``,
        ``net_price`` and ``gap``, the net price less the AC price. A bus that feeds in has the
        charge and the net price of a supplier, any other those of a consumer.
    samples : DataFrame
        By set of factors: ``mean_gap`` and ``max_gap`` in absolute value, the surpluses of the DC
        market, and the ``error`` of a set that did not clear.
    gaps : DataFrame
        Each set's gap by bus, as a mean over the snapshots.
    """

    ac: Result
    dc: Result
    table: pd.DataFrame
    samples: pd.DataFrame
    gaps: pd.DataFrame

    @property
    def surplus(self) -> pd.DataFrame:
        """The total surplus of each group under ``AC`` and ``DC``, and their ``difference``."""
        return _side_by_side(*(r.total(r.welfare) for r in (self.ac, self.dc)))

    @property
    def agent_surplus(self) -> pd.DataFrame:
        """The same for each participant."""
        return _side_by_side(*(r.total(r.agent_surplus) for r in (self.ac, self.dc)))

    @property
    def spread(self) -> pd.DataFrame:
        """The ``mean``, ``std``, ``min`` and ``max`` of each bus's gap over the sets of factors."""
        return self.gaps.agg(["mean", "std", "min", "max"]).T

    def __repr__(self) -> str:
        table = self.spread if len(self.gaps) > 1 else self.table
        title = f"{self.dc.design.name} with loss-adjusted bids against {self.ac.design.name}"
        return f"{title}\n{table.round(3)}\n{self.surplus.round(1)}"


def assess(
    n: Network,
    ac: ACNodal | None = None,
    dc: Design | None = None,
    factors: Any = "ac",
    *,
    symmetric: bool = False,
    samples: int = 20,
    spread: float = 0.1,
    seed: int = 0,
    snapshots: Any = None,
) -> Assessment:
    """Compare AC prices with the net prices of a DC market whose bids carry loss factors.

    Parameters
    ----------
    n : pypsa.Network
    ac : ACNodal or ACZonal, optional
        The benchmark, ``ACNodal()`` by default. Its ``reference`` is that of the loss components.
    dc : Design, optional
        The market under assessment: by default ``Nodal()``, or ``OptimalZonal()`` for `ACZonal`,
        with the phase shifters at their set-points as in AC.
    factors : "ac", "random", mapping, Series, DataFrame, LossFactors or LossAdjustment
        ``"ac"`` takes the loss parts of the AC prices. ``"random"`` draws each bus's factor as a
        share of its AC price. A table is in currency/MWh, by bus or by snapshot and bus.
    symmetric : bool
        The paper charges a bus's factor to suppliers and consumers alike. If True, suppliers are
        credited what consumers are charged, as in AC prices. `LossFactors` and `LossAdjustment`
        state both sides themselves.
    samples, spread, seed
        For random factors: how many sets, uniform within ``±spread``, from which seed.
    snapshots : optional
        One snapshot, a list or a slice; all by default.

    Returns
    -------
    Assessment
    """
    ac = ACNodal() if ac is None else ac
    if not isinstance(ac, ACNodal):
        raise InputError(f"The benchmark is {ac!r}. Give ACNodal() or ACZonal().")
    if dc is None:
        dc = OptimalZonal() if isinstance(ac, ACZonal) else Nodal(remedies=False)
    require_design(dc)
    if isinstance(dc, ACNodal) or dc.losses is not None:
        raise InputError(f"{dc.name} already prices losses. Give a DC design without losses=.")
    if isinstance(factors, str):
        require_known([factors], ["ac", "random"], "kind of factors", "assess")
    if not (isinstance(samples, Integral) and samples > 0):
        raise InputError(f"The number of samples is {samples!r}. Give a positive whole number.")
    if finite_number(spread, "The spread") < 0:
        raise InputError(f"The spread is {spread:g}. Give a share such as 0.1.")

    benchmark = clear(n, ac, snapshots)
    if isinstance(factors, str) and factors == "random":
        sets = list(_random_factors(benchmark, samples, spread, seed))
    else:
        sets = [benchmark.details["price_parts"]["loss"] if isinstance(factors, str) else factors]
    return _compare(benchmark, dc, [_adjustment(one, symmetric) for one in sets])


def _random_factors(ac: Result, samples: int, spread: float, seed: int) -> Iterator[pd.DataFrame]:
    """As in the paper, the reference bus and the buses where nobody trades have none."""
    n, buses = ac.inputs, ac.prices.columns
    traders = terminals(n)[~terminals(n)["role"].isin(["lost load", "sink", "distribution"])]
    charged = buses.isin(traders["bus"].map(feeders(n))) & ~buses.isin(ac.info["reference"])
    for shares in np.random.default_rng(seed).uniform(-spread, spread, (samples, len(buses))):
        yield ac.prices * (shares * charged)


def _adjustment(factors: Any, symmetric: bool) -> LossAdjustment:
    if isinstance(factors, LossAdjustment):
        return factors
    if isinstance(factors, LossFactors):
        return factors.adjustment()
    if not isinstance(factors, Mapping | pd.Series | pd.DataFrame):
        raise InputError(
            f"The factors are a {type(factors).__name__}. Give 'ac', 'random' or a table by bus."
        )
    table = factors if isinstance(factors, pd.DataFrame) else pd.Series(factors)
    try:
        table = table.astype(float)
    except ValueError as error:
        raise InputError(f"The loss factors must be numbers: {error}.") from None
    return LossAdjustment(-table if symmetric else table, withdrawal=table)


def _compare(ac: Result, design: Design, adjustments: list[LossAdjustment]) -> Assessment:
    first, samples, gaps = None, {}, {}
    share = ac.weights / ac.weights.sum()
    for number, adjustment in enumerate(counted(adjustments, "Loss factors", len(adjustments))):
        try:
            dc = clear(ac.inputs, replace(design, losses=adjustment))
        except InfeasibleError as error:
            samples[number] = {"error": str(error)}
            continue
        columns = _price_columns(ac, dc)
        first = first or (dc, columns)
        gap, gaps[number] = columns["gap"].abs(), share @ columns["gap"]
        sizes = {"mean_gap": share @ gap.mean(axis=1), "max_gap": gap.max(axis=None)}
        samples[number] = {**sizes, **dc.total(dc.welfare), "error": ""}
    if first is None:
        raise InfeasibleError(f"No set of factors cleared. {samples[0]['error']}")
    dc, columns = first
    index = pd.MultiIndex.from_product([ac.snapshots, columns["gap"].columns])
    table = pd.DataFrame({name: np.ravel(frame) for name, frame in columns.items()}, index)
    return Assessment(
        ac,
        dc,
        table.rename_axis(["snapshot", "bus"]),
        pd.DataFrame.from_dict(samples, "index").sort_index().rename_axis("sample"),
        pd.DataFrame(gaps).T.rename_axis(index="sample", columns="bus"),
    )


def _price_columns(ac: Result, dc: Result) -> dict[str, pd.DataFrame]:
    buses, feeds = electric_buses(ac.inputs), dc.injections > 1e-6
    feeding, taking = (dc.details["loss_tariff"][side] for side in ("injection", "withdrawal"))
    net = (dc.prices - feeding).where(feeds, dc.prices + taking)
    columns = {
        "ac_price": ac.prices,
        "loss_charge": feeding.where(feeds, taking),
        "dc_price": dc.prices,
        "net_price": net,
        "gap": net - ac.prices,
    }
    return {name: frame[buses] for name, frame in columns.items()}


def _side_by_side(ac: pd.Series, dc: pd.Series) -> pd.DataFrame:
    return pd.DataFrame({"AC": ac, "DC": dc, "difference": dc - ac})
