"""Put a dispatch through an AC load flow."""

from typing import Any

from pypsa_zonal.ac.load_flow.convert import convert
from pypsa_zonal.ac.load_flow.engines import choose_engine
from pypsa_zonal.ac.load_flow.findings import examine
from pypsa_zonal.ac.load_flow.outcome import ACCheck
from pypsa_zonal.ac.load_flow.schedule import Schedule, solved_network
from pypsa_zonal.ac.load_flow.secure import secure_dispatch
from pypsa_zonal.ac.load_flow.topologies import hours_by_topology, joined_checks
from pypsa_zonal.compat.pandapower import drop_buses


def check_ac(
    result: Any,
    *,
    secure: bool = False,
    engine: str | None = None,
    reactive_limits: bool | None = None,
    snapshots: Any = None,
) -> ACCheck:
    """Run an AC load flow for every hour of a dispatch.

    Running plants cover the losses of their synchronous area in proportion to their output. Buses
    with reactive power hold ``v_mag_pu_set``. An hour without a solution gets a diagnosis, counts
    as infeasible and does not stop the others.

    Parameters
    ----------
    result : Result, Redispatch or pypsa.Network
        A cleared market, its redispatch, or a network solved by PyPSA.
    secure : bool
        Tighten the branch and cut limits that the AC flows break, redispatch, and repeat. The
        check then describes the last redispatch and has its ``extra_cost``. A redispatch keeps
        its scope and penalties; a market result is redispatched system-wide.
    engine : {"pandapower", "lightsim2grid", "pypsa"}, optional
        By default pandapower if it is installed, and else PyPSA. lightsim2grid is the fastest.
    reactive_limits : bool, optional
        Let a bus's voltage go when its reactive power runs out. By default they are held,
        except with PyPSA, whose own power flow does not hold them either.
    snapshots : optional
        One snapshot, a list or a slice; all by default.

    Returns
    -------
    ACCheck
    """
    engine = choose_engine(engine)
    held = engine != "pypsa" if reactive_limits is None else bool(reactive_limits)

    def check(dispatch: Any) -> ACCheck:
        grids = (solved_network(dispatch, own) for own in hours_by_topology(dispatch, snapshots))
        return joined_checks([examine(n, engine, held) for n in grids], dispatch)

    return secure_dispatch(result, check) if secure else check(result)


def to_pandapower(result: Any, snapshot: Any = None) -> Any:
    """Return one hour of a dispatch as a pandapower network, ready for ``runpp``.

    Loads become loads; generators, storage and both ends of links become static generators. One
    ``gen`` at each regulating bus pools the reactive limits there and carries its slack weight.
    Branches without impedance become closed bus-bus switches. Only the buses of the grid are there;
    what is behind a distribution link is at the grid's bus.

    Parameters
    ----------
    result : Result, Redispatch or pypsa.Network
        A cleared market, its redispatch, or a network solved by PyPSA.
    snapshot : optional
        The first by default.

    Returns
    -------
    pandapower.pandapowerNet
    """
    hours = hours_by_topology(result, None if snapshot is None else [snapshot])[0]
    schedule = Schedule.of(solved_network(result, hours))
    net = convert(schedule.grid.shifted(schedule.shift[0]), schedule, hour=0)
    drop_buses(net, net.bus.index[~schedule.grid.electric])
    # Where lightsim2grid is installed `runpp` would hand over to it, and then fails as soon as a
    # generator with a slack weight reaches a reactive limit.
    net.user_pf_options["lightsim2grid"] = False
    return net
