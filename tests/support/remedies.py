"""The operator's problem written a second time: in voltage angles, with every state in full.

It shares no code with the package, and knows no PTDF, LODF or big M. Switching and taps are tried
one by one.
"""

from itertools import combinations, product

import networkx as nx
import numpy as np
import pandas as pd
from scipy import sparse
from scipy.optimize import linprog

from support.networks import built_once, random_network

CAP = 4000.0


@built_once
def with_shifters(seed, hours=2, features=(), buses=9, span=3.0):
    """A `random_network` in which two more branches are phase shifters, one off zero."""
    n = random_network(seed, hours, buses, features)
    n.add(
        "Transformer", ["one", "two"], bus0=["b0", "b2"], bus1=[f"b{buses // 2}", f"b{buses - 2}"],
        x=[0.02, 0.03], s_nom=[150, 120], phase_shift=[0.5, 0.0], phase_shift_min=-span,
        phase_shift_max=span,
    )  # fmt: skip
    return n


class _Program:
    def __init__(self):
        self.bounds, self.cost, self.rows = [], [], {"eq": [], "ub": []}

    def variable(self, low=None, high=None, cost=0.0):
        self.bounds.append((low, high))
        self.cost.append(cost)
        return len(self.cost) - 1

    def add(self, kind, terms, side):
        self.rows[kind].append((terms, side))

    def solve(self):
        arguments = {}
        for kind, rows in self.rows.items():
            cells = [(w, row, at) for row, (terms, _) in enumerate(rows) for at, w in terms]
            if cells:
                data, *at = zip(*cells, strict=True)
                arguments[f"A_{kind}"] = sparse.csr_array((data, at), (len(rows), len(self.cost)))
                arguments[f"b_{kind}"] = [side for _, side in rows]
        found = linprog(self.cost, bounds=self.bounds, **arguments)
        return found.fun if found.success else np.inf


class Hour:
    """One snapshot of a network with linear bids, lossless links in a loop, and no storage."""

    def __init__(self, n, at=0):
        n = n.copy()
        n.calculate_dependent_values()
        self.n, when = n, n.snapshots[at]
        self.load = n.get_switchable_as_dense("Load", "p_set").loc[when].groupby(n.loads.bus).sum()
        available = n.get_switchable_as_dense("Generator", "p_max_pu").loc[when]
        self.units = {
            name: (unit.bus, unit.p_nom * available[name], unit.marginal_cost)
            for name, unit in n.generators.iterrows()
        }
        self.branches = {
            name: (own.bus0, own.bus1, own.x_pu_eff, own.s_nom * own.s_max_pu)
            for table in (n.lines, n.transformers)
            for name, own in table.iterrows()
        }
        self.links = {
            name: (own.bus0, own.bus1, own.p_nom * own.p_min_pu, own.p_nom, own.efficiency)
            for name, own in n.links.iterrows()
        }
        self.set_points = n.transformers.phase_shift.to_dict()
        self.ranges = {
            name: (own.phase_shift_min, own.phase_shift_max)
            for name, own in n.transformers.iterrows()
            if own.get("phase_shift_min", 0) < own.get("phase_shift_max", 0)
        }
        self.areas = self.parts(())

    def parts(self, gone):
        graph = nx.MultiGraph([own[:2] for name, own in self.branches.items() if name not in gone])
        graph.add_nodes_from(self.n.buses.index)
        return list(nx.connected_components(graph))

    def splits(self, gone):
        return len(self.parts(gone)) > len(self.areas)

    def line_outages(self):
        return [name for name in self.branches if not self.splits([name])]

    def pickup(self, lost):
        """Return by bus the MW that changes for each MW of a lost generator or link."""
        if lost in self.units:
            change = {self.units[lost][0]: -1.0}
        else:
            bus0, bus1, *_, efficiency = self.links[lost]
            change = {bus0: 1.0, bus1: -efficiency}
        plants = self.n.generators.query("carrier != 'wind'").drop(lost, errors="ignore")
        for area in self.areas:
            own = plants[plants.bus.isin(area)]
            surplus = sum(mw for bus, mw in list(change.items()) if bus in area)
            for bus, share in (own.p_nom / own.p_nom.sum()).groupby(own.bus).sum().items():
                change[bus] = change.get(bus, 0.0) - surplus * share
        return change

    def least_cost(
        self, ranges=None, opened=(), outages=(), rating=1.0, curative=False, fast=None,
        per_degree=0.0, exports=None, penalty=None,
    ):  # fmt: skip
        """Return the least cost of generation, lost load and turning; `exports` are by zone."""
        lp, ranges, fast = _Program(), self.ranges if ranges is None else ranges, fast or {}
        output = {g: lp.variable(0, most, cost) for g, (_, most, cost) in self.units.items()}
        costs = self.n.links.marginal_cost
        sent = {k: lp.variable(*own[2:4], costs[k]) for k, own in self.links.items()}
        fed = [(self.units[g][0], at, 1.0) for g, at in output.items()]
        fed += [(bus, lp.variable(0, mw, CAP), 1.0) for bus, mw in self.load.items()]
        for k, (bus0, bus1, *_, efficiency) in self.links.items():
            fed += [(bus0, sent[k], -1.0), (bus1, sent[k], efficiency)]
        shift = {t: lp.variable(*ranges.get(t, (at, at))) for t, at in self.set_points.items()}
        for name in ranges:
            away = lp.variable(0, None, per_degree)
            for sign in (1, -1):
                lp.add("ub", [(shift[name], sign), (away, -1)], sign * self.set_points[name])
        flows = self._state(lp, fed, shift, opened, 1.0)
        for zone, mw in (exports or {}).items():
            inside = self.n.buses.zone == zone
            ends = {**self.branches, **self.links}.items()
            carried = flows | sent
            signs = [(k, int(inside[own[0]]) - int(inside[own[1]])) for k, own in ends]
            lp.add("eq", [(carried[k], sign) for k, sign in signs if k in carried], mw)
        for lost in outages:
            after = list(fed)
            if lost not in self.branches:
                at = (output | sent)[lost]
                after += [(bus, at, mw) for bus, mw in self.pickup(lost).items()]
            self._state(lp, after, shift, [*opened, lost], rating, penalty)
            if not curative:
                continue
            turned = shift | {t: lp.variable(*ranges[t]) for t in ranges}
            for g in fast.keys() - {lost}:
                move, (bus, most, _) = lp.variable(-fast[g], fast[g]), self.units[g]
                lp.add("ub", [(output[g], 1), (move, 1)], most)
                lp.add("ub", [(output[g], -1), (move, -1)], 0)
                after.append((bus, move, 1.0))
            for k in self.links.keys() - {lost}:
                level, (bus0, bus1, *_) = lp.variable(*self.links[k][2:4]), self.links[k]
                after += [
                    (bus0, level, -1),
                    (bus0, sent[k], 1),
                    (bus1, level, 1),
                    (bus1, sent[k], -1),
                ]
            self._state(lp, after, turned, [*opened, lost], 1.0, penalty)
        return lp.solve()

    def _state(self, lp, fed, shift, gone, rating, penalty=None):
        angle = {bus: lp.variable() for bus in self.n.buses.index}
        balance, flows = {bus: [] for bus in angle}, {}
        for bus, at, mw in fed:
            balance[bus].append((at, mw))
        for name, (bus0, bus1, x, limit) in self.branches.items():
            if name not in gone:
                flows[name] = flow = lp.variable()
                breach = lp.variable(0, None if penalty else 0, penalty or 0.0)
                for sign in (1, -1):
                    lp.add("ub", [(flow, sign), (breach, -1)], limit * rating)
                # Angles are in degrees.
                law = [(flow, np.degrees(x)), (angle[bus0], -1), (angle[bus1], 1)]
                lp.add("eq", law + ([(shift[name], 1)] if name in shift else []), 0)
                balance[bus0].append((flow, -1))
                balance[bus1].append((flow, 1))
        for bus, terms in balance.items():
            lp.add("eq", terms, self.load.get(bus, 0.0))
        return flows

    def best_openings(self, candidates, most, outages=(), cost=0.0, **terms):
        """Return the least cost over all sets that no outage turns into a split."""
        sets = [own for size in range(most + 1) for own in combinations(candidates, size)]
        lines = [name for name in outages if name in self.branches]
        return min(
            self.least_cost(opened=own, outages=outages, **terms) + cost * len(own)
            for own in sets
            if not self.splits(own) and not any(self.splits([*own, lost]) for lost in lines)
        )

    def best_taps(self, angles, **terms):
        """Return the least cost over every choice of the `angles` by shifter."""
        choices = product(*angles.values())
        fixed = ({t: (at, at) for t, at in zip(angles, own, strict=True)} for own in choices)
        return min(self.least_cost(ranges, **terms) for ranges in fixed)


def spent(outcome):
    """Return by snapshot what an outcome costs, with lost load at the cap."""
    n = outcome.inputs
    return CAP * n.get_switchable_as_dense("Load", "p_set").sum(axis=1) - outcome.ledger.welfare


def replayed(outcome, at, lost=None, cured=False):
    """Return flows by PyPSA's own load flow, after an outage and perhaps the listed actions."""
    n, when = outcome.network.copy(), outcome.snapshots[at]
    hour, actions = Hour(outcome.inputs, at), outcome.actions
    actions = actions[actions.snapshot == when]
    fed = outcome.injections.loc[when].copy()
    sent = dict(outcome.flows.loc[when].get("Link", {}))
    for k, (bus0, bus1, *_, efficiency) in hour.links.items():
        fed[bus0] -= sent[k]
        fed[bus1] += sent[k] * efficiency
    if lost is not None and lost not in hour.branches:
        mw = sent[lost] if lost in sent else outcome.dispatch.at[when, lost]
        for bus, share in hour.pickup(lost).items():
            fed[bus] += share * mw
    shifts = outcome.phase_shifts.loc[when].to_dict()
    for action in actions[actions.outage == lost].itertuples() if cured else ():
        if action.kind == "phase shift":
            shifts[action.name] = action.after
        elif action.kind == "HVDC":
            fed[list(hour.links[action.name][:2])] += [-action.change, action.change]
        else:
            fed[hour.units[action.name][0]] += action.change
    n.set_snapshots([when])
    n.transformers_t["phase_shift"] = pd.DataFrame(index=n.snapshots)
    n.transformers.loc[list(shifts), "phase_shift"] = list(shifts.values())
    n.transformers[["phase_shift_min", "phase_shift_max"]] = 0.0
    gone = [lost, *actions.name[actions.kind == "opening"]]
    for component in ("Line", "Transformer"):
        n.remove(component, n.components[component].static.index.intersection(gone))
    for component in ("Generator", "Load", "Link"):
        n.remove(component, n.components[component].static.index)
    n.add("Load", fed.index, bus=fed.index, p_set=-fed)
    n.lpf()
    return {**n.lines_t.p0.iloc[0], **n.transformers_t.p0.iloc[0]}
