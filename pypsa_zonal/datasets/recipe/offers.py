"""Why plants bid below their cost: minimum loads, and support that is paid for each MWh."""

from typing import Any, Literal, TypeAlias

import pandas as pd

from pypsa_zonal.datasets.recipe.assumptions import Recipe
from pypsa_zonal.datasets.recipe.kinds import ByKind, Kind, in_cells, kinds_of, numbers_by_kind
from pypsa_zonal.errors import InputError, listing

Stated: TypeAlias = Literal["stated"] | ByKind | None
Steps: TypeAlias = dict[Kind, list[dict[str, Any]]]
"""By kind of plant, shares of its capacity, each with a ``name`` and what it bids otherwise."""


def minimum_steps(given: Stated, recipe: Recipe) -> Steps:
    """Return the shares of capacity that stay on until the price falls to their floor."""
    rules = recipe.common["minimum_loads"]
    if given is None:
        return {}
    stated = rules["shares"] | recipe.region.get("minimum_loads", {})
    shares = numbers_by_kind(stated if _is_stated(given) else given, "minimum load", recipe)
    if wrong := [kind.key for kind, share in shares.items() if share > 1]:
        raise InputError(
            f"The minimum load of {listing(wrong)} is over 1. Give a share of the capacity."
        )
    thermal = set(rules["floors"])
    if wrong := [kind.key for kind in shares if {own for _, own in kind.cells} - thermal]:
        raise InputError(
            f"Only thermal plants have a minimum load, not {listing(wrong)}. Leave that out."
        )
    told = ", ".join(f"{kind.key} {share:.0%}" for kind, share in shares.items())
    recipe.note("assumed", f"Minimum loads, which bid below zero: {told}.")
    return {
        kind: [
            {"name": "minimum", "share": part, "minimum": 1.0},
            {"share": 1 - part, "above": part},
        ]
        for kind, part in shares.items()
    }


def support_steps(given: Stated, recipe: Recipe) -> Steps:
    """Return the shares of capacity that earn a fixed ``premium``, or a top-up to a ``tariff``."""
    if given is None:
        return {}
    if _is_stated(given):
        stated = recipe.region["support"]
        steps = {kind: stated[kind.key] for kind in kinds_of(stated, "support", recipe)}
    else:
        paid = numbers_by_kind(given, "support", recipe)
        steps = {kind: [{"share": 1.0, "premium": each}] for kind, each in paid.items()}
    if wrong := [k.key for k in steps if {own for _, own in k.cells} - {*recipe.carriers.index}]:
        raise InputError(f"Storage takes no support. Leave out {listing(wrong)}.")
    told = ", ".join(
        f"{kind.key} {step['share']:.0%} at a {term} of {step[term]:g}"
        for kind, own in steps.items()
        for step in own
        for term in ("premium", "tariff")
        if term in step
    )
    recipe.note("assumed", f"Support, EUR a MWh, by which bids are lower: {told}.")
    return steps


def in_steps(plants: pd.DataFrame, steps: Steps) -> pd.DataFrame:
    """Split plants into steps, whose terms become columns. A narrower kind outranks a wider."""
    parts, rest = [], plants
    for kind in sorted(steps, key=lambda kind: len(kind.cells)):
        chosen = in_cells(rest, kind.cells)
        own, rest = rest[chosen], rest[~chosen]
        left = {"share": round(1 - sum(step["share"] for step in steps[kind]), 9)}
        for step in (*steps[kind], left):
            terms = {term: value for term, value in step.items() if term != "name"}
            if step["share"] > 0:
                part = own.assign(p_nom=own["p_nom"] * step["share"], **terms)
                parts.append(
                    part.add_suffix(f" {step['name']}", axis=0) if "name" in step else part
                )
    return pd.concat([rest, *parts]).sort_index()


def step_availability(available: pd.DataFrame, plants: pd.DataFrame) -> pd.DataFrame:
    """Let what is unavailable come off the top: a minimum load is the last to go."""
    terms = plants.reindex(columns=["minimum", "above", "share"])
    own = terms.index[terms["minimum"].notna() | terms["above"].notna()]
    if len(own):
        left = available[own] - terms["above"][own].fillna(0.0)
        available[own] = (left / terms["share"][own]).clip(0, 1)
    return available


def bids(
    costs: pd.DataFrame, plants: pd.DataFrame, coal_power: pd.Series, recipe: Recipe
) -> pd.DataFrame:
    """Return what the steps bid: their cost less their support, or a minimum load's floor.

    A tariff's top-up is settled after the month. A plant expects ``E max(tariff − value, 0)``, with
    the month's market value spread evenly over a range of shares of the cost of `coal_power`.
    """
    terms = plants.reindex(columns=["premium", "tariff", "minimum"])
    if terms.isna().all(axis=None):
        return costs
    bid = costs - terms["premium"].fillna(0.0)
    low, high = (share * coal_power for share in recipe.common["support"]["market_value"])
    for tariff, own in terms.groupby("tariff"):
        short = (tariff - low).clip(lower=0) ** 2 - (tariff - high).clip(lower=0) ** 2
        bid[own.index] = bid[own.index].sub(short / (2 * (high - low)), axis=0)
    floors = plants["carrier"].map(recipe.common["minimum_loads"]["floors"])
    return bid.clip(upper=floors.where(terms["minimum"].notna(), float("inf")), axis=1)


def _is_stated(given: Stated) -> bool:
    if isinstance(given, str) and given != "stated":
        raise InputError(f"{given!r} is no table. Give one, or 'stated' for the recipe's figures.")
    return isinstance(given, str)
