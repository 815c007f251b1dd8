"""The simultaneous feasibility test and the feasibility rule: section 3.2 of the thesis."""

from dataclasses import dataclass, replace
from typing import Any

import pandas as pd
from pypsa import Network

from pypsa_zonal.economics.rights import Right, Rights, named_rights
from pypsa_zonal.economics.rights_program import RightsProgram
from pypsa_zonal.errors import InfeasibleError, InputError
from pypsa_zonal.grid.criterion import Secured, as_security
from pypsa_zonal.inputs.preparation import prepare
from pypsa_zonal.solve.program import NoSolution

_UNLIMITED = 1e8  # MW


@dataclass(frozen=True, eq=False)
class Feasibility:
    """The outcome of `check_rights`; true if the rights fit.

    Attributes
    ----------
    overloads : DataFrame
        The ``snapshot``, ``kind``, ``name``, ``flow``, ``limit`` and ``overload`` of each limit
        that the worst use of the rights breaks. The kind ``Contingency`` is the worst outage for
        a branch and direction, with the flow counted in that direction.
    """

    overloads: pd.DataFrame

    @property
    def feasible(self) -> bool:
        """Whether the rights fit in every snapshot."""
        return self.overloads.empty

    def __bool__(self) -> bool:
        return self.feasible

    def __repr__(self) -> str:
        return "The rights fit" if self else f"The rights do not fit\n{self.overloads}"


def check_rights(
    n: Network, rights: Rights, snapshots: Any = None, *, security: Secured = False
) -> Feasibility:
    """Test whether the grid could carry all rights at once, however the options are used.

    A right counts as generation at its source and load at its sink. HVDC links are steered to
    suit the rights and taken as lossless. Each option has one route over them, whichever other
    options are used, which errs on the safe side.

    Parameters
    ----------
    n : pypsa.Network
    rights : Right, list of Right, or mapping
    snapshots : optional
        Whose ratings and phase shifts apply. The default is all.
    security : bool, list of branches or Security
        The outages that the rights must also survive, as for `Nodal`. Give that of the market
        whose rent is to pay for them.
    """
    inputs = prepare(n, snapshots)
    held = list(named_rights(inputs, rights).values())
    program, rows = RightsProgram(inputs, held, [], as_security(security)), []
    for hours in program.alike_hours():
        for found in program.overloads(hours[0]):
            rows += [(snapshot, *found) for snapshot in inputs.snapshots[hours]]
    table = pd.DataFrame(rows, columns=["snapshot", "kind", "name", "flow", "limit", "overload"])
    return Feasibility(table.sort_values("snapshot", kind="stable", ignore_index=True))


def award_rights(
    n: Network, held: Rights, wanted: Rights, snapshots: Any = None, *, security: Secured = False
) -> list[Right]:
    """Return the largest multiple of `wanted` that fits beside the rights already held.

    This is the feasibility rule of Bushnell and Stoft. If the investment has made the old rights
    infeasible, obligations may come back reversed: the investor must take on the counter-flow.

    Parameters
    ----------
    n : pypsa.Network
        The grid after the investment.
    held, wanted : Right, list of Right, or mapping
    snapshots : optional
        The award fits in each. The default is all.
    security : bool, list of branches or Security
        As for `check_rights`.

    Raises
    ------
    InfeasibleError
        If no multiple fits.
    InputError
        If no limit bounds the award.
    """
    inputs = prepare(n, snapshots)
    old, new = (list(named_rights(inputs, rights).values()) for rights in (held, wanted))
    if not any(right.mw for right in new):
        raise InputError("No rights are wanted. Give at least one of more than 0 MW.")
    ceiling, criterion = _UNLIMITED / sum(right.mw for right in new), as_security(security)
    attempts = [(new, True)]
    if not any(right.option for right in new):
        # A cut may weigh generation and load, so a reversed right is not just a negative one.
        attempts.append(([Right(right.sink, right.source, right.mw) for right in new], False))
    for rights, largest in attempts:
        try:
            multiple = _in_all_hours(
                RightsProgram(inputs, old, rights, criterion), ceiling, largest
            )
        except NoSolution:
            continue
        if multiple >= ceiling * (1 - 1e-9):
            raise InputError(
                "No limit bounds the wanted rights. Give the branches they use a rating."
            )
        return [replace(right, mw=max(multiple, 0.0) * right.mw + 0.0) for right in rights]
    raise InfeasibleError(
        "No multiple of the wanted rights fits beside those held. See with check_rights which "
        "limits the held rights break, and ask for obligations across those."
    )


def _in_all_hours(program: RightsProgram, ceiling: float, largest: bool) -> float:
    """Return the largest or the smallest multiple that fits in every snapshot."""
    hours = [group[0] for group in program.alike_hours()]
    each = [program.multiple(hour, 0.0, ceiling, largest) for hour in hours]
    least, most = (0.0, min(each)) if largest else (max(each), ceiling)
    # One hour's best may be outside what another allows.
    for hour in hours:
        program.multiple(hour, least, most, largest)
    return most if largest else least
