"""Random order books, and their best outcome by brute force on the exchanges' rules as written."""

from itertools import product

import numpy as np
import pandas as pd
import pypsa
from scipy.optimize import linprog

import pypsa_zonal as pz

BUSES, LINES, PERIODS = ["A", "B", "C"], [(0, 1), (1, 2), (2, 0)], 2
LIMITS = np.array([25.0, 15.0, 20.0])
NEAR = 1e-6


def random_book(seed, blocks=6):
    """Return a book of two periods, numbered from 2·seed."""
    rng, rows = np.random.default_rng(seed), []

    def row(period, bus, side, mw, price, **more):
        time = seed * PERIODS + period
        rows.append({"time": time, "bus": bus, "side": side, "mw": mw, "price": price, **more})

    for period, bus in product(range(PERIODS), BUSES):
        row(period, bus, "buy", rng.integers(20, 60), 300)
        row(period, bus, "buy", 200, rng.integers(0, 15))
        row(period, bus, "sell", 200, rng.integers(90, 130))
        row(period, bus, "sell", rng.integers(5, 25), rng.integers(20, 80))
    for number in range(blocks):
        kind = rng.choice(["plain", "ratio", "child", "rival", "income"])
        bus, side = rng.choice(BUSES), rng.choice(["sell", "sell", "sell", "buy"])
        terms = {"block": f"{seed}.{number}", "min_ratio": 1.0}
        if kind == "ratio":
            terms["min_ratio"] = 0.5 * (number % 2)
        if kind == "child" and rows[-1].get("min_ratio") == 1 and "fixed_sum" not in rows[-1]:
            terms["parent"] = rows[-1]["block"]
        if kind == "rival":
            terms["group"] = f"{seed}"
        if kind == "income":
            terms["fixed_sum"] = rng.integers(1, 900)
        price = rng.integers(15, 95)
        for period in [[0], [1], [0, 1], [0, 1]][rng.integers(4)]:
            mw = rng.integers(10, 60)
            least = {"min_mw": mw // 2} if kind == "income" else {}
            row(period, bus, side, mw, price, **terms, **least)
            if kind == "income":
                row(period, bus, side, 10, price + (7 if side == "sell" else -7), **terms)
    columns = ["block", "parent", "group", "min_ratio", "fixed_sum", "min_mw"]
    book = pd.DataFrame(rows).reindex(columns=["time", "bus", "side", "mw", "price", *columns])
    return book.fillna(dict.fromkeys(columns[:3], "") | dict.fromkeys(columns[3:], 0))


def triangle(books):
    n = pypsa.Network()
    n.set_snapshots(sorted(set(books["time"])))
    n.add("Bus", BUSES)
    pz.set_zones(n, dict(zip(BUSES, BUSES, strict=True)))
    for (one, other), limit in zip(LINES, LIMITS, strict=True):
        n.add("Line", f"{one}{other}", bus0=BUSES[one], bus1=BUSES[other], x=1.0, s_nom=limit)
        pz.add_ntc(n, BUSES[one], BUSES[other], limit)
    pz.add_orders(n, books)
    return n


class BruteForce:
    """Tries every selection. The `grid` is "nodal", "ntc" or "none"."""

    def __init__(self, book, grid):
        self.terms = book[book["block"] != ""].groupby("block").first()
        self.blocks = list(self.terms.index)
        self.items, height = [], PERIODS * (len(BUSES) + 1)
        unit, limits = np.eye(height), LIMITS * (1e3 if grid == "none" else 1)
        for period, ((one, other), limit) in product(
            range(PERIODS), zip(LINES, limits, strict=True)
        ):
            at = unit[period * 4 :]
            self.items.append((at[other] - at[one] + at[3] * (grid == "nodal"), 0, -limit, limit))
        self.owners, whole = [""] * len(self.items), {}
        for step in book.itertuples():
            way = 1 if step.side == "sell" else -1
            column = way * unit[step.time % PERIODS * 4 + BUSES.index(step.bus)]
            if step.block and not step.fixed_sum:
                before = whole.get(step.block, (0, 0))
                whole[step.block] = (
                    before[0] + column * step.mw,
                    before[1] + way * step.price * step.mw,
                )
            else:
                self.items.append((column, way * step.price, step.min_mw, step.mw))
                self.owners.append(step.block)
        for block, (column, cost) in whole.items():
            self.items.append((column, cost, self.terms["min_ratio"][block], 1))
            self.owners.append(block)
        self.matrix, self.cost, self.low, self.high = map(np.array, zip(*self.items, strict=True))
        self.is_whole = np.isin(self.owners, list(whole))

    def best(self):
        """Return the highest welfare with prices, and that of any selection."""
        outcomes = sorted(self._outcomes(), key=lambda outcome: -outcome[0])
        return next(own[0] for own in outcomes if self._has_prices(*own[1:])), outcomes[0][0]

    def _outcomes(self):
        for choice in product([False, True], repeat=len(self.blocks)):
            terms = self.terms[list(choice)]
            on = ["", *terms.index]
            if (terms["group"] != "").sum() <= 1 and terms["parent"].isin(on).all():
                bounds = np.c_[self.low, self.high] * np.isin(self.owners, on)[:, None]
                found = linprog(
                    self.cost, A_eq=self.matrix.T, b_eq=0 * self.matrix[0], bounds=bounds
                )
                if found.success:
                    yield -found.fun - terms["fixed_sum"].sum(), terms, found.x, bounds

    def _has_prices(self, terms, x, bounds):
        partial = self.is_whole & (x > NEAR) & (x < 1 - NEAR)
        no_loss = ~self.is_whole & (x > bounds[:, 0] + NEAR) | partial
        no_gain = ~self.is_whole & (x < bounds[:, 1] - NEAR) | partial
        rows, sides = (
            [-self.matrix[no_loss], self.matrix[no_gain]],
            [-self.cost[no_loss], self.cost[no_gain]],
        )
        for block in terms.index:
            family = [block]
            for member in family:
                family += list(terms.index[terms["parent"] == member])
            volume = x * np.isin(self.owners, family)
            rows.append([-volume @ self.matrix])
            sides.append([-volume @ self.cost - terms["fixed_sum"][family].sum()])
        found = linprog(
            0 * self.matrix[0], np.vstack(rows), np.concatenate(sides) + NEAR, bounds=(None, None)
        )
        return found.success
