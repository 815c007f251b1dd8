"""One choice among the optimal solutions of a program, whichever of them a solver found.

In this order: the least `tie_break`; no shortage in an area that exports; equal shares for equal
bids; the least `Rule.last`.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from pypsa_zonal.solve.extension import with_columns, with_rows
from pypsa_zonal.solve.faces import NO_ROOM, Face
from pypsa_zonal.solve.highs import WarmHighs
from pypsa_zonal.solve.preferences import Rule
from pypsa_zonal.solve.program import Program
from pypsa_zonal.solve.sharing import Shares, share
from pypsa_zonal.solve.tableau import places

_BOUNDLESS = 1e12


def break_ties(face: Face, spare: WarmHighs) -> None:
    """Narrow an optimal face down. Parts of it are solved on `spare`."""
    program = face.program
    face.minimise(program.tie_break)
    if (rule := program.rule) is None:
        return
    origin = np.where(rule.share > 0, program.lower, program.upper)
    face.hold(np.flatnonzero(((rule.share != 0) & np.isinf(origin)) | (rule.still != 0)))
    if len(bids := np.flatnonzero((rule.share != 0) & face.movable[: face.width])) > 1:
        size = np.zeros(face.width)
        size[bids] = _sizes(program, rule, bids)
        face.minimise(np.where(size == 0, rule.share, 0.0))
        face.hold(bids[size[bids] == 0])
        _share_by_step(face, rule, origin, size, spare)
        face.hold(bids)
    face.minimise(rule.last)


def _sizes(program: Program, rule: Rule, bids: np.ndarray) -> np.ndarray:
    size = np.minimum((program.upper - program.lower)[bids] * np.abs(rule.share[bids]), _BOUNDLESS)
    if (unsized := rule.unsized[bids] != 0).any():
        # They take on the demand at their balance, and other bids for its loss keep what is left.
        short = np.flatnonzero(rule.shortage[bids])
        home, unsized = _homes(program, rule, bids[short]), unsized[short]
        demand = program.row_lower[home].clip(min=0)
        own = np.where(unsized, np.minimum(size[short], demand), size[short])
        covered = np.bincount(home, own * unsized)[home] / np.maximum(demand, NO_ROOM)
        size[short] = np.where(unsized, own / np.maximum(covered, 1), own * (1 - covered))
    return np.where(size > NO_ROOM, size, 0.0)


def _homes(program: Program, rule: Rule, columns: np.ndarray) -> np.ndarray:
    """Return the balance that each of some bids feeds."""
    rows = np.flatnonzero(rule.area)
    return rows[np.ravel(abs(program.matrix[rows][:, columns]).argmax(axis=0))]


def _share_by_step(
    face: Face, rule: Rule, origin: np.ndarray, size: np.ndarray, spare: WarmHighs
) -> None:
    bids = np.flatnonzero((size > 0) & face.movable[: face.width])
    amount = (face.x[bids] - origin[bids]) * rule.share[bids]
    short = set(rule.step[bids[(rule.shortage[bids] != 0) & (amount > NO_ROOM)]])
    steps, counts = np.unique(rule.step[bids], return_counts=True)
    if not short and rule.step.min() == rule.step.max():
        if len(bids) > 1:
            share(face, Shares(bids, rule.share[bids], origin[bids], size[bids]))
        return
    change = np.zeros(face.width)
    whole = replace(face.as_program(face.value), quadratic=None, tie_break=0 * change)
    by_column, shift = sparse.csc_array(whole.matrix), np.zeros(len(whole.row_lower))
    of_step = places(rule.step, rule.step.max() + 1)
    for step in steps[counts > 1]:
        columns = of_step[step]
        rows = np.unique(by_column[:, columns].indices)
        part = whole.part(rows, columns)
        low, high = (
            (part.row_lower - shift[rows]).clip(max=0),
            (part.row_upper - shift[rows]).clip(min=0),
        )
        part = replace(part, row_lower=low, row_upper=high)
        at = np.flatnonzero((size[columns] > 0) & (part.lower < part.upper))
        start = origin[columns[at]] - face.x[columns[at]]
        local = Shares(at, rule.share[columns[at]], start, size[columns[at]])
        moves = _with_exported_shortage(part, local, face.x[columns]) if step in short else part
        change[columns] = _shared(moves, local, spare)[: len(columns)]
        shift[rows] += part.matrix @ change[columns]
    face.move(change)


def _shared(moves: Program, bids: Shares, highs: WarmHighs) -> np.ndarray:
    """Share in a program of moves whose `tie_break` comes first."""
    face = Face(moves, np.zeros(len(moves.cost)), highs, based=False)
    face.minimise(moves.tie_break)
    if (kept := face.movable[bids.columns]).sum() > 1:
        share(face, Shares(*(values[kept] for values in vars(bids).values())))
    return face.x


def _with_exported_shortage(moves: Program, bids: Shares, x: np.ndarray) -> Program:
    """Add, as the tie-break, the shortage of each area beyond what it lacks by itself."""
    rule = moves.rule
    assert rule is not None
    short = rule.shortage[bids.columns] != 0
    if not (rule.area > 0).any():
        return moves
    columns, count = bids.columns[short], int(rule.area.max()) + 1
    areas = rule.area.astype(int)
    unmet = sparse.csr_array(
        (bids.rate[short], (areas[_homes(moves, rule, columns)], columns)), (count, len(x))
    )
    origin = np.zeros(len(x))
    origin[columns] = bids.origin[short]
    now, imports = -(unmet @ origin), np.bincount(areas, moves.matrix @ (x * rule.transfer), count)
    beyond = now - (now + imports).clip(min=0)
    # Like all else in the program, the new variables count from their present values.
    least = -beyond.clip(min=0)
    wide = with_columns(moves, least, least + np.inf, np.zeros(count))
    rows = sparse.hstack([unmet, -sparse.eye_array(count)])
    held = with_rows(wide, rows, least - np.inf, -beyond - least)
    return replace(held, tie_break=np.r_[np.zeros(len(x)), np.ones(count)])
