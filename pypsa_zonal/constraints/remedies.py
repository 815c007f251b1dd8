"""Remedial actions and the limits after outages, as one builder for `Nodal` and the redispatch."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_zonal.constraints.reactions import define_reactions
from pypsa_zonal.constraints.security import define_contingencies
from pypsa_zonal.constraints.shifters import define_shifters
from pypsa_zonal.constraints.switching import define_switching
from pypsa_zonal.errors import InputError
from pypsa_zonal.grid.controls import Controls
from pypsa_zonal.grid.criterion import Secured, Security, as_security
from pypsa_zonal.grid.outages import Outages
from pypsa_zonal.grid.remedies import Remedial, Remedies, as_remedies
from pypsa_zonal.grid.switching import Switches, candidates, switches
from pypsa_zonal.inputs.shifters import SAME_ANGLE
from pypsa_zonal.market.components import hourly


@dataclass(frozen=True, eq=False)
class Toolbox:
    """What an operator may do in one solve, and which outages that solve must withstand.

    Attributes
    ----------
    turned : DataFrame, optional
        Degrees by which the market has moved shifters off their set-points.
    switches : Switches, optional
    contingencies, excess : DataFrame, optional
        As for `define_contingencies`.
    """

    remedies: Remedies
    security: Security | None = None
    turned: pd.DataFrame | None = None
    switches: Switches | None = None
    contingencies: pd.DataFrame | None = None
    excess: pd.DataFrame | None = None

    def define(self, n: Network, snapshots: pd.Index) -> None:
        """Add it to a model that has `define_grid` and `define_cuts`."""
        define_shifters(n, snapshots, self.remedies.movable(n), self.remedies.taps, self.turned)
        if self.switches is not None:
            define_switching(n, snapshots, self.switches)
        if self.security is None or self.contingencies is None or self.contingencies.empty:
            return
        define_contingencies(n, snapshots, self.contingencies, self.excess)
        if self.security.curative or self.switches is not None:
            controls = Controls(n, self.security, self.remedies) if self.security.curative else None
            outages = Outages(n, self.security)
            define_reactions(n, snapshots, self.contingencies, outages, controls, self.switches)

    def outages(self, n: Network) -> Outages | None:
        return None if self.security is None else Outages(n, self.security)

    def candidates(self, n: Network) -> tuple[np.ndarray, np.ndarray]:
        """Return the positions of the branches that may open, and of listed ones that may not."""
        if not (self.remedies.switching and self.remedies.most_open):
            return np.empty(0, int), np.empty(0, int)
        return candidates(n, self.remedies.switching, self.outages(n))

    def opening(self, n: Network, at: np.ndarray, relaxed: bool = False) -> "Toolbox":
        """Return the toolbox in which the branches at some positions may open."""
        if not len(at):
            return replace(self, switches=None)
        found = switches(n, at, self.remedies.most_open, self.outages(n), relaxed)
        return replace(self, switches=found)

    def check(self, n: Network) -> None:
        """Raise an `InputError` if the actions or outages do not fit a network."""
        shifters = self.remedies.movable(n)
        if (outages := self.outages(n)) is not None and outages.security.curative:
            Controls(n, outages.security, self.remedies)
            if (outages.ratings == 1).all():
                raise InputError(
                    "Curative action needs a temporary limit above the normal one. Give Security "
                    "a rating such as 1.2, or the branches a temporary_rating."
                )
        self.candidates(n)
        if self.remedies.taps and not shifters.taps:
            raise InputError(
                "No phase shifter that may move has taps. Give n.transformers a phase_shift_step "
                "in degrees, or leave out taps."
            )
        set_points = hourly(n, "Transformer", "phase_shift", shifters.names)
        if self.turned is not None:
            set_points -= self.turned.reindex_like(set_points).fillna(0.0)
        for name, taps in shifters.taps.items() if self.remedies.taps else ():
            off = np.abs(np.subtract.outer(own := set_points[name].unique(), taps.to_numpy()))
            if off.min(axis=1)[worst := off.min(axis=1).argmax()] > SAME_ANGLE:
                raise InputError(
                    f"The Transformer {name!r} is set to {own[worst]:g}°, where it has no tap. "
                    f"The nearest is at {taps.iloc[off[worst].argmin()]:.9g}°."
                )


def define_remedies(
    n: Network, snapshots: pd.Index, remedies: Remedial = True, security: Secured = False
) -> None:
    """Let phase shifters move and branches open, and withstand outages with curative action.

    Call it after `define_grid` and `define_cuts`. Every candidate for switching, and every pair of
    branch and outage, is written out. The shifters' moves are ``Transformer-turn``, in degrees.
    """
    toolbox = Toolbox(as_remedies(remedies), as_security(security))
    toolbox.check(n)
    toolbox = toolbox.opening(n, toolbox.candidates(n)[0])
    if toolbox.security is not None:
        outages = Outages(n, toolbox.security)
        reacts = toolbox.security.curative or toolbox.switches is not None
        pairs = outages.all_pairs() if reacts else outages.heaviest_pairs()
        toolbox = replace(toolbox, contingencies=outages.table(pairs))
    toolbox.define(n, snapshots)
