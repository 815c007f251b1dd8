"""The N-1 criterion, as users state it."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pypsa_zonal.errors import InputError
from pypsa_zonal.market.store import finite_number

Branch = str | tuple[str, str]


@dataclass(frozen=True)
class Security:
    """The N-1 criterion: no line or transformer is overloaded after any one outage.

    Parameters
    ----------
    outages : list, optional
        Names of branches and generators, or ``(component, name)``. The default is every line and
        transformer whose loss does not split the grid.
    rating : float
        The limit just after an outage, as a multiple of the normal one.
    all_circuits : bool
        Whether an outage takes all of a branch's ``num_parallel`` circuits, as in PyPSA, or one.
    penalty : float, optional
        Lets each limit after an outage be broken at this many currency per MWh. It steers the
        solve and is no cost. The outcome's ``breaches`` list what was broken. By default no limit
        may be.
    curative : bool
        Whether `rating` is only temporary: phase shifters, HVDC links and the `fast_units` must
        then restore the normal limits. A branch's own ``temporary_rating`` goes before `rating`.
    fast_units : list or mapping
        The generators and storage units that act after an outage, with the most MW that each can
        move if it is a mapping. Naming some implies `curative`.
    generators : bool or float
        Whether every generator may be lost too, or those of at least this many MW.
    links : bool
        Whether every HVDC link may be lost too.
    pickup : mapping, optional
        The weights by which generators make up for a loss in their synchronous area. The default
        is the capacities of its plants and storage.
    """

    outages: Sequence[Branch] | None = None
    rating: float = 1.0
    all_circuits: bool = False
    penalty: float | None = None
    _: KW_ONLY
    curative: bool = False
    fast_units: Sequence[str] | Mapping[str, float] = ()
    generators: bool | float = False
    links: bool = False
    pickup: Mapping[str, float] | None = None

    def __post_init__(self) -> None:
        if finite_number(self.rating, "The rating after an outage") < 1:
            raise InputError(f"The rating after an outage is {self.rating}. Give 1 or more.")
        if self.penalty is not None and finite_number(self.penalty, "The penalty on a breach") <= 0:
            raise InputError(
                f"The penalty on a breach is {self.penalty}. Give a positive price per MWh, or "
                "none for limits that may not be broken."
            )
        for name in ("all_circuits", "curative", "links"):
            require_truth(getattr(self, name), name)
        by_size = not isinstance(self.generators, bool | np.bool_)
        if by_size and finite_number(self.generators, "generators") <= 0:
            raise InputError(f"generators is {self.generators}. Give True, or a size in MW.")
        # Tuples make equal criteria equal, and let them be keys.
        tidy = {
            "outages": None if self.outages is None else as_names(self.outages),
            "fast_units": _amounts(self.fast_units or (), "fast_units", np.inf),
            "pickup": None if self.pickup is None else _amounts(self.pickup, "pickup", 1.0),
        }
        for name, value in tidy.items():
            object.__setattr__(self, name, value)
        object.__setattr__(self, "curative", bool(self.curative or self.fast_units))

    @property
    def label(self) -> str:
        """The criterion in a design's name."""
        terms = ["curative" * self.curative, f"penalty={self.penalty:g}" if self.penalty else ""]
        return ", ".join(["N-1", *filter(None, terms)])

    def __repr__(self) -> str:
        added = ("curative", "fast_units", "generators", "links", "pickup")
        shown = {k: v for k, v in vars(self).items() if k not in added or v}
        return f"Security({', '.join(f'{name}={value!r}' for name, value in shown.items())})"


Secured = bool | Sequence[str] | Security
"""What users may write for a `Security`: True for the default, or just the outages."""


def as_security(security: Secured | None) -> Security | None:
    """Return the criterion that an argument stands for, or None if it asks for none."""
    if isinstance(security, Security):
        return security
    if security is None or isinstance(security, bool | np.bool_):
        return Security() if security else None
    if isinstance(security, str) or pd.api.types.is_list_like(security):
        return Security(security)
    raise InputError(f"security is {security!r}. Give True, a list of branches or a Security.")


def amended(security: Secured | None, **terms: Any) -> Security:
    """Return a criterion with the terms that a command or a study file gives beside it."""
    if (criterion := as_security(True if security is None else security)) is None:
        what = "a penalty on breaches" if "penalty" in terms else f"a term {next(iter(terms))}"
        raise InputError(f"There is {what}, but security is off. Drop one of them.")
    return replace(criterion, **terms)


def require_truth(value: object, name: str) -> None:
    """Raise an `InputError` unless an argument is true or false."""
    if not isinstance(value, bool | np.bool_ | int):
        raise InputError(f"{name} is {value!r}. Give True or False.")


def as_names(given: Any) -> tuple[Any, ...]:
    """Return one or several names, or pairs of component and name, each once."""
    several = given if pd.api.types.is_list_like(given) else [given]
    keys = (tuple(map(str, k)) if pd.api.types.is_list_like(k) else str(k) for k in several)
    return tuple(dict.fromkeys(keys))


def _amounts(given: Any, owner: str, default: float) -> tuple[tuple[Branch, float], ...]:
    """Return pairs of name and amount from a mapping, from such pairs, or from names alone."""
    if isinstance(given, Mapping | pd.Series):
        pairs = dict(given.items())
    elif isinstance(given, str) or pd.api.types.is_list_like(given):
        items: list[Any] = [given] if isinstance(given, str) else list(given)
        sized = {
            item for item in items if isinstance(item, tuple) and not isinstance(item[-1], str)
        }
        pairs = dict(item if item in sized else (item, default) for item in items)
    else:
        raise InputError(f"{owner} is {given!r}. Give names, or numbers by name.")
    for name, amount in pairs.items():
        if amount != default and finite_number(amount, f"In {owner}, {name!r}") < 0:
            raise InputError(f"In {owner}, {name!r} is {amount:g}. Give zero or more.")
    return tuple((as_names([name])[0], float(amount)) for name, amount in pairs.items())
