"""Every cut of a network, angle limits among them, and what each weighs."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_zonal.inputs.roles import asset_roles, electric_ports, with_role
from pypsa_zonal.inputs.shifters import shifters
from pypsa_zonal.inputs.zonal_model import ntc_cuts
from pypsa_zonal.market import store
from pypsa_zonal.market.buses import bus_roles, consumer_buses, feeders
from pypsa_zonal.market.components import (
    BRANCHES,
    PASSIVE,
    active,
    capacity,
    hourly,
    inelastic_load,
    ports,
)
from pypsa_zonal.market.cuts import Cut, flow_variable, stated_cuts
from pypsa_zonal.market.reading import once
from pypsa_zonal.market.store import condensed


def all_cuts(n: Network) -> list[Cut]:
    """Return the stated cuts, NTCs that stand for a grid, and the angle limits that can bind."""
    return [*flow_cuts(n), *angle_cuts(n)]


def flow_cuts(n: Network) -> list[Cut]:
    """Return the cuts that hold in an AC grid as they do in a linear one."""
    return [*stated_cuts(n), *ntc_cuts(n)]


def cut_weights(n: Network, cuts: Sequence[Cut]) -> dict[str, pd.DataFrame]:
    """Return, for each model variable, its weights by cut and asset.

    What is behind a distribution link counts at the grid's bus. Inelastic load is a constant,
    `cut_load`; here is only the part of it that is shed.
    """
    names, terms = [cut.name for cut in cuts], {}
    for component in BRANCHES:
        alpha = pd.DataFrame([cut.flows.get(component, {}) for cut in cuts], names, dtype=float)
        in_service = alpha.columns.isin(active(n, component).index)
        terms[flow_variable(component)] = alpha.loc[:, in_service].fillna(0.0)
    if any(cut.generation or cut.load for cut in cuts):
        beta, gamma = (
            _by_bus(n, [getattr(cut, side) for cut in cuts]) for side in ("generation", "load")
        )
        for variable, buses, generated, consumed in _sides(n):
            weights = beta[buses].to_numpy() * generated + gamma[buses].to_numpy() * consumed
            own = pd.DataFrame(weights, names, buses.index).loc[:, weights.any(axis=0)]
            terms[variable] = own.add(terms[variable], fill_value=0.0) if variable in terms else own
    return {variable: weights for variable, weights in terms.items() if weights.shape[1]}


def cut_load(n: Network, cuts: Sequence[Cut]) -> pd.DataFrame:
    """Return the part of each cut that inelastic load takes if none is shed, by snapshot."""
    shed = cut_weights(n, cuts).get("Load-shed")
    if shed is None:
        return pd.DataFrame(0.0, n.snapshots, [cut.name for cut in cuts])
    return inelastic_load(n)[shed.columns] @ -shed.T


def _by_bus(n: Network, weights: list[dict[str, float]]) -> pd.DataFrame:
    table = pd.DataFrame(weights, dtype=float).reindex(columns=n.c.buses.static.index)
    behind = feeders(n)[bus_roles(n) == "distribution"]
    table[behind.index] = table[behind.index].fillna(table[behind].set_axis(behind.index, axis=1))
    return table.fillna(0.0)


def _sides(n: Network) -> Iterator[tuple[str, pd.Series, np.ndarray, np.ndarray]]:
    """Yield variables with their buses, and the MW generated and consumed there for each unit."""
    for variable, direction in {
        "Generator-p": 1,
        "StorageUnit-p_dispatch": 1,
        "StorageUnit-p_store": -1,
        "Store-p": 1,
    }.items():
        assets = active(n, component := variable.partition("-")[0])
        fed = direction * assets["sign"].to_numpy(float)
        takes = asset_roles(n, component).isin(["demand", "lost load", "sink"]).to_numpy()
        takes = takes | (direction < 0)
        yield variable, assets["bus"], fed * ~takes, -fed * takes
    loads = active(n, "Load")["bus"]
    yield "Load-shed", loads, np.zeros(len(loads)), -np.ones(len(loads))
    for component in ("Link", "Process"):
        feeds = electric_ports(n, component)["feeds"]
        for _, at, rate in ports(
            n, component, with_role(n, component, "plant", "storage", "converter")
        ):
            at = at[at.isin(consumer_buses(n))]
            fed, generates = rate[at.index].mean().to_numpy(), feeds[at.index].to_numpy()
            yield f"{component}-p", at, fed * generates, -fed * ~generates


def angle_range(branches: pd.DataFrame) -> tuple[pd.Series, pd.Series]:
    """Return the least and the most angle across branches, in radians.

    ``v_ang_max`` alone holds both ways, as in the newest PyPSA.
    """
    least, most = branches["v_ang_min"].astype(float), branches["v_ang_max"].astype(float)
    return np.radians(least.where(np.isfinite(least), -most)), np.radians(most)


def within_half_turn(radians: np.ndarray) -> np.ndarray:
    """Return the same angles between −π and π."""
    return radians - 2 * np.pi * np.round(radians / (2 * np.pi))


@once
def angle_cuts(n: Network) -> list[Cut]:
    """Return a cut for each side of an angle limit that can bind."""
    return list(_angle_cuts(n))


def _angle_cuts(n: Network) -> Iterator[Cut]:
    for component in PASSIVE:
        assets = active(n, component)
        limited = np.isfinite(assets[["v_ang_min", "v_ang_max"]].to_numpy(float)).any(axis=1)
        if not limited.any():
            continue
        alternating = assets["bus0"].map(n.c.buses.static["carrier"]) != "DC"
        assets = assets[limited & (assets["x_pu_eff"] != 0) & alternating]
        rating, shift = capacity(n, component, "s_max_pu", assets.index), np.zeros(1)
        if component == "Transformer":
            shift = within_half_turn(
                np.radians(hourly(n, component, "phase_shift", assets.index).to_numpy())
            )
        reactance = assets["x_pu_eff"].to_numpy()
        ends = [
            np.broadcast_to((end.to_numpy() - shift) / reactance, rating.shape)
            for end in angle_range(assets)
        ]
        sides = {"forward": (1.0, np.maximum(*ends)), "backward": (-1.0, -np.minimum(*ends))}
        # Another angle may make a shifter's limit bind.
        moves = assets.index.isin(shifters(n).names) & (component == "Transformer")
        for direction, (sign, limits) in sides.items():
            binds = limits < np.where(moves, np.inf, rating)
            for at in np.flatnonzero(binds.any(axis=0)):
                name, limit = assets.index[at], condensed(pd.Series(limits[:, at], n.snapshots))
                stored = store.pack_limit(n, limit, f"The angle limit of {name!r}")
                label = angle_cut_name(component, name, direction)
                yield Cut(label, stored, {component: {name: sign}})


def angle_cut_name(component: str, name: str, direction: str) -> str:
    """Return the name of the ``forward`` or ``backward`` cut for a branch's angle limit."""
    return f"angle of {component} {name}, {direction}"
