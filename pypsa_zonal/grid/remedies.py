"""What an operator may do to the grid itself, as users state it."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_zonal.errors import InputError, require_known
from pypsa_zonal.grid.criterion import Branch, as_names, require_truth
from pypsa_zonal.inputs.shifters import Shifters, shifters
from pypsa_zonal.market.names import respelled


@dataclass(frozen=True)
class Remedies:
    """The remedial actions of `Nodal` and of `redispatch`; `Security` has the curative ones.

    A phase shifter is a transformer with ``phase_shift_min < phase_shift_max``, in degrees, and
    ``phase_shift`` is its set-point. Nothing moves or opens without need.

    Parameters
    ----------
    shifters : bool or list of str
        The phase shifters that may move. The default is all.
    taps : bool
        Whether those with ``phase_shift_step`` or ``phase_shift_taps`` move in whole taps.
    switching : list
        The lines and transformers that may be opened: names, or ``(component, name)``.
    most_open : int
        How many of them may be open in any snapshot.
    searched : int
        A longer list is screened down to this many, and ``info["switching_gap"]`` then bounds the
        welfare that the others might add.
    """

    shifters: bool | Sequence[str] = True
    taps: bool = False
    switching: Sequence[Branch] = ()
    most_open: int = 1
    searched: int = 12

    def __post_init__(self) -> None:
        require_truth(self.taps, "taps")
        for name, least in {"most_open": 0, "searched": 1}.items():
            count = getattr(self, name)
            if isinstance(count, bool) or not isinstance(count, Integral) or count < least:
                raise InputError(f"{name} is {count!r}. Give a whole number, {least} or more.")
        if isinstance(self.switching, bool | np.bool_) or self.switching is None:
            raise InputError(f"switching is {self.switching!r}. List the lines that may be opened.")
        every = isinstance(self.shifters, bool | np.bool_ | None)
        named = bool(self.shifters) if every else as_names(self.shifters)
        object.__setattr__(self, "shifters", named)
        object.__setattr__(self, "switching", as_names(self.switching))

    @property
    def label(self) -> str:
        """What differs from the default, for a design's name."""
        own = (
            "fixed shifters" if not self.shifters else "some shifters" * (self.shifters is not True)
        )
        opening = f"up to {self.most_open} open" * bool(self.switching)
        return ", ".join(filter(None, [own, "taps" * bool(self.taps), opening]))

    def movable(self, n: Network) -> Shifters:
        """Return the phase shifters that may move."""
        known = shifters(n)
        if isinstance(self.shifters, bool):
            return known if self.shifters else known.among(known.names[:0])
        names = respelled(self.shifters, known.names)
        require_known(names, known.names, "phase shifter", "The list of shifters")
        return known.among(pd.Index(names))


Remedial = bool | Remedies
"""What users may write for `Remedies`: True for the default, and False for none."""


def as_remedies(remedies: Remedial | None) -> Remedies:
    """Return the remedies that an argument stands for. None is the default too."""
    if isinstance(remedies, Remedies):
        return remedies
    if remedies is None or isinstance(remedies, bool | np.bool_):
        return Remedies(remedies is None or bool(remedies))
    raise InputError(f"remedies is {remedies!r}. Give True, False or Remedies(…).")
