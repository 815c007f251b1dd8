"""Solve one part of a sweep. This is what a worker runs."""

import math
import threading
import warnings
from collections.abc import Iterator

import pandas as pd
from pypsa import Network

from pypsa_zonal.ac.load_flow.check import check_ac
from pypsa_zonal.clearing.run import clear_prepared
from pypsa_zonal.errors import InfeasibleError, MarketWarning, ZonalError
from pypsa_zonal.inputs.preparation import part_of
from pypsa_zonal.market.reading import seal
from pypsa_zonal.redispatching.run import redispatch
from pypsa_zonal.redispatching.terms import with_terms
from pypsa_zonal.results.ranking import breach_rates
from pypsa_zonal.results.redispatch import Redispatch
from pypsa_zonal.results.result import Result
from pypsa_zonal.studies.sweeping import figures
from pypsa_zonal.studies.sweeping.axes import scenario_network
from pypsa_zonal.studies.sweeping.stacking import stack, stackable_groups
from pypsa_zonal.studies.sweeping.study import Block, Part, Study, even_ranges

# A stack that fails is tried again in this many smaller ones.
_SPLIT = 8
# Warning filters and log levels belong to the process, and a Dask worker may have many threads.
_ONE_AT_A_TIME = threading.Lock()


def solve_part(study: Study, part: Part) -> list[Block]:
    """Return blocks that cover the part, whatever goes wrong in its scenarios."""
    with _ONE_AT_A_TIME, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", MarketWarning)
        blocks = list(_blocks(study, part))
    # Breaches would be told part by part, so the sweep warns of them once, from its totals.
    notes = [str(warning.message) for warning in caught if warning.category is MarketWarning]
    blocks[0].warnings = list(dict.fromkeys(notes))
    return blocks


def _blocks(study: Study, part: Part) -> Iterator[Block]:
    networks = {}
    for scenario in part.scenarios:
        try:
            networks[scenario] = _network(study, scenario, part.hours)
        except Exception as error:
            yield from (_failed(Block(design, [scenario]), error) for design in part.designs)
    for group in stackable_groups(networks, resize=not study.reads_sizes):
        yield from _solve_group(study, part.designs, {at: networks[at] for at in group})


def _network(study: Study, scenario: int, hours: range) -> Network:
    n = seal(scenario_network(study.network, study.axes, scenario))
    whole = len(hours) == len(n.snapshots)
    return n if whole else part_of(n, n.snapshots[hours.start : hours.stop])


def _solve_group(
    study: Study, designs: tuple[int, ...], networks: dict[int, Network]
) -> Iterator[Block]:
    """Solve scenarios together, and narrow a failure down to those that cause it."""
    scenarios, n, failing = list(networks), None, []
    for design in designs:
        block = Block(design, scenarios)
        try:
            n = stack(list(networks.values())) if n is None else n
            hours = len(n.snapshots) // len(scenarios)
            weights = n.snapshot_weightings["objective"].to_numpy()[:hours]
            for rates in _stages(study, list(study.designs)[design], n):
                for name, rate in rates.items():
                    block.values[name] = figures.condense(name, rate, weights)
                    if isinstance(rate, pd.DataFrame):
                        block.labels[name] = [str(label) for label in rate.columns]
        except Exception as error:
            if len(scenarios) > 1:
                failing.append(design)
                continue
            _failed(block, error)
        yield block
    for some in even_ranges(len(scenarios), math.ceil(len(scenarios) / _SPLIT)) if failing else ():
        fewer = {scenarios[at]: networks[scenarios[at]] for at in some}
        yield from _solve_group(study, tuple(failing), fewer)


def _stages(study: Study, label: str, n: Network) -> Iterator[figures.Rates]:
    settings, terms = study.settings, study.terms
    designs = with_terms(study.designs, terms) if terms else study.designs
    market = clear_prepared(n, designs[label], settings)
    yield figures.market_rates(market, study.hourly)
    final: Result | Redispatch = market
    if terms:
        final = redispatch(market, **vars(terms[label]), **settings.means)
        yield figures.redispatch_rates(final)
        if "redispatch_payments" in study.variables:
            yield figures.payment_rates(final)
    yield figures.ledger_rates(final)
    if "breach" in study.variables:
        yield breach_rates(final)
    if study.ac_engine:
        yield figures.ac_rates(check_ac(final, engine=study.ac_engine))


def _failed(block: Block, error: Exception) -> Block:
    block.status = "infeasible" if isinstance(error, InfeasibleError) else "failed"
    ours = isinstance(error, ZonalError)
    block.error = str(error) if ours else f"{type(error).__name__}: {error}"
    return block
