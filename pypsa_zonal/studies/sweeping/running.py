"""`sweep`: check the study, share out its parts, and gather what comes back."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from queue import SimpleQueue
from typing import Any

import xarray as xr
from pypsa import Network

from pypsa_zonal.ac.load_flow.engines import choose_engine
from pypsa_zonal.clearing.settings import Settings, Window
from pypsa_zonal.errors import MarketWarning, require_known
from pypsa_zonal.parallel import workers as pools
from pypsa_zonal.progress import counting
from pypsa_zonal.solve.options import Solver, as_solver
from pypsa_zonal.studies.labels import Designs, label_designs
from pypsa_zonal.studies.sweeping.axes import private_copy, read_axes, scenario_network
from pypsa_zonal.studies.sweeping.dataset import Layout, assemble
from pypsa_zonal.studies.sweeping.figures import HOURLY
from pypsa_zonal.studies.sweeping.owning import owning
from pypsa_zonal.studies.sweeping.size import require_room
from pypsa_zonal.studies.sweeping.solving import solve_part
from pypsa_zonal.studies.sweeping.study import Block, Part, Study, redispatch_terms

_DIED = "The worker died each time it ran this scenario. It may have run out of memory."


def sweep(
    n: Network,
    designs: Designs,
    snapshots: Any = None,
    *,
    redispatch: bool | str | Mapping[str, Any] = False,
    ac: bool | str = False,
    hourly: Sequence[str] = ("price",),
    solver: Solver | str | None = None,
    window: Window = None,
    overlap: int = 0,
    out: str | Path | None = None,
    workers: int | None = None,
    client: Any = None,
    progress: bool | None = None,
    **axes: Any,
) -> xr.Dataset:
    """Clear each design in every combination of the axes. The network is left untouched.

    A scenario that fails has its cause in ``error``, and the others go on.

    Parameters
    ----------
    n : pypsa.Network
    designs : list of Design, or mapping from label to Design
    snapshots, solver, window, overlap
        As for `clear`.
    redispatch : bool, str or mapping
        Whether to redispatch, with countertrade; or the scope; or ``scope``, ``shed_cost``,
        ``curtail_cost``, ``security``, ``remedies`` and ``settlement`` as for `redispatch`.
    ac : bool or {"pandapower", "lightsim2grid", "pypsa"}
        Whether to put the final dispatch through `check_ac`, or with which engine.
    hourly : list of str
        The tables to keep for each snapshot: ``price``, ``bus_price``, ``cost``, ``net_position``,
        ``exchange``, ``dispatch``, ``flow``, ``storage_level``, ``water_value`` and ``spill``.
    out : str or Path, optional
        A folder to which results go as they finish. The same call resumes from it.
    workers : int, optional
        Local processes; by default one for each core. With 1, all runs in this process.
    client : distributed.Client or str, optional
        A Dask client, or a scheduler's address, to run on instead.
    progress : bool, optional
        Whether to show a progress bar; by default in a terminal or a notebook.
    **axes
        ``wind`` and ``solar`` take shares of capacity that are available. ``wind_profile``,
        ``wind_capacity``, ``solar_profile``, ``solar_capacity``, ``load`` and ``ntc`` take
        factors, and ``elasticity`` elasticities. An axis of your own is ``name=(function, values)``
        for ``function(n, value)``, or ``name={label: function}`` for ``function(n)``.

    Returns
    -------
    xarray.Dataset
        With a dimension for ``design`` and for each axis, and ``units`` on every figure.

    Raises
    ------
    InputError
        If the input is wrong for all scenarios or too large, or `out` is another sweep's or cannot
        be written.
    """
    pools.check_workers(workers, client)
    tables = [hourly] if isinstance(hourly, str) else list(dict.fromkeys(hourly or ()))
    require_known(tables, HOURLY, "table", "hourly")
    study = Study(
        private_copy(n, snapshots),
        label_designs(designs),
        read_axes(axes),
        Settings(as_solver(solver), None, window, overlap, workers=1),
        redispatch_terms(redispatch),
        choose_engine(None if ac is True else ac) if ac else None,
        tables,
    )
    require_room(study)
    _rehearse(study)
    with nullcontext() if out is None else owning(Path(out).expanduser(), study) as folder:
        parts = study.parts() if folder is None else folder.parts
        stored = {} if folder is None else folder.finished()
        # Infeasibility is final, but any other cause may have gone away.
        done = {at: got for at, got in stored.items() if all(b.status != "failed" for b in got)}
        left = {number: part for number, part in enumerate(parts) if number not in done}
        pool = pools.pool(partial(solve_part, study), study.definitions, len(left), workers, client)
        total, ready = (sum(parts[at].size for at in own) for own in (range(len(parts)), done))
        bar = counting("Resuming" if ready else "Sweeping", total, ready, progress)
        with pool as submit, bar as advance:
            for number, blocks in _as_finished(submit, left):
                if folder is not None:
                    folder.save(number, blocks)
                done[number] = blocks
                advance(parts[number].size)
        ds = assemble(Layout.of(study), parts, done)
        if folder is not None:
            folder.publish(ds)
    _warn(ds, [block for number in sorted(done) for block in done[number]])
    return ds


def _rehearse(study: Study) -> None:
    """Raise now what would fail in every scenario, unless a user's function might mend it."""
    if all(axis.built_in for axis in study.axes):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", MarketWarning)
            n = scenario_network(study.network, study.axes, 0)
            for design in study.designs.values():
                design.pooling(n)


def _as_finished(
    submit: pools.Submit, parts: Mapping[int, Part]
) -> Iterator[tuple[int, list[Block]]]:
    """Yield each part's blocks.

    A part whose worker dies runs again when nothing else does, as a neighbour may have been to
    blame. If it dies then too it runs in pieces, so that only the culprit fails.
    """
    replies: SimpleQueue[tuple[int, Part, pools.Reply]] = SimpleQueue()
    gathered: dict[int, list[Block]] = {number: [] for number in parts}
    missing = {number: part.size for number, part in parts.items()}
    ready, running = list(parts.items()), 0
    suspects: list[tuple[int, Part]] = []
    while gathered:
        if alone := not (ready or running):
            ready = [suspects.pop(0)]
        for number, part in ready:
            submit(part, partial(_post, replies, number, part))
        ready, running = [], running + len(ready) - 1
        number, part, reply = replies.get()
        blocks = reply()
        if blocks is None and not alone:
            suspects.append((number, part))
        elif blocks is None and len(pieces := part.pieces()) > 1:
            ready = [(number, piece) for piece in pieces]
        else:
            lost = Block(part.designs[0], list(part.scenarios), status="failed", error=_DIED)
            gathered[number] += blocks or [lost]
            missing[number] -= part.size
            if not missing[number]:
                yield number, sorted(gathered.pop(number), key=lambda b: (b.design, b.scenarios))


def _post(replies: SimpleQueue, number: int, part: Part, reply: pools.Reply) -> None:
    replies.put((number, part, reply))


def _warn(ds: xr.Dataset, blocks: list[Block]) -> None:
    terms = ds["terms"].to_series()
    notes = list(dict.fromkeys(note for block in blocks for note in block.warnings))
    if len(errors := ds["error"].to_numpy()[ds["status"].to_numpy() != "ok"]):
        notes.append(
            f"{len(errors)} of {ds['status'].size} runs failed or are infeasible; 'status' and "
            f"'error' say which and why. The first: {errors[0]}"
        )
    if terms.nunique() > 1:
        held = "; ".join(f"{design} {words}" for design, words in terms.items())
        notes.append(f"Only designs on the same terms are ranked against each other: {held}.")
    if "breach" in ds and (broken := int((ds["breach"] > 0).sum())):
        notes.append(
            f"{broken} of {ds['breach'].size} runs break limits after outages, at no cost to the "
            "welfare; 'breach' has the MWh."
        )
    for note in notes:
        warnings.warn(note, MarketWarning, stacklevel=3)
