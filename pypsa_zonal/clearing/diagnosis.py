"""An infeasible model, told in the user's terms."""

import re

from pypsa_zonal.errors import InfeasibleError, listing
from pypsa_zonal.solve.model import Conflict

# What each constraint stands for, the most telling first. Balances are part of every conflict.
_MEANINGS = {
    r"Zone-net_position": "the net position of zone",
    r"GlobalConstraint-(.*)": "the global constraint {!r}",
    r"Stock-end": "the level or budget at the end for",
    r"Block-group": "the exclusive group",
    r"Cut-limit": "the cut",
    r"Contingency-limit": "the limit of",
    r"Transformer-turn-(lower|upper|tap-.*)": "the range of phase shifter",
    r"Curative-(level|reach)-(lower|upper)": "the range of",
    r"Switch-open-most": "the most that may be open of",
    r"Domain-limit": "the margin of",
    r"Corridor-(upper|lower)": "the limit of the corridor",
    r"NTC-limit": "the NTC",
    r"(Line|Transformer|Link)-(fix-.|tighter)-(upper|lower)": "the limit of {}",
    r"(\w+)-p-ramp_limit.*": "the ramp limit of {}",
    r"(\w+)-\w+_set": "the set-point of {}",
    r"(\w+)-(energy_balance|fix-(e|state_of_charge)-.*)": "the stored energy of {}",
    r"(\w+)-fix-p\w*-lower": "the minimum of {}",
    r"(\w+)-fix-p\w*-upper": "the maximum of {}",
    r"Demand-.*": "what was bought by",
    r"Load-shed-.*|Generator-p-need": "the shedding allowed for load",
    r"Bus.*-nodal_balance": "the balance of bus",
}
_MOST_KINDS = 3
_PLUMBING = (
    r"Kirchhoff-Voltage-Law|Pool-balance|Trade-on_link|.*-dropped|.*-move"
    r"|Lost-limit|Hub-definition|Corridor-load_flow|Area-reference|Block-.*|Order-length"
    r"|(Border|Transformer|Curative)-.*-(definition|one)|.*-loss-definition|Curative-balance"
    r"|Switch-shift.*"
)


def explain(conflict: Conflict) -> InfeasibleError:
    """Return an error that names the hour and the constraints in conflict."""
    members = {
        name: at for name, at in conflict.members.items() if not re.fullmatch(_PLUMBING, name)
    }
    known: dict[str, list] = {}
    for pattern, meaning in _MEANINGS.items():
        for name in list(members):
            if match := re.fullmatch(pattern, name):
                known.setdefault(meaning.format(*match.groups()), []).extend(members.pop(name))
    others = {
        f"the constraint {name!r}" + (" at" if at else ""): at for name, at in members.items()
    }
    found = list((others | known).items())
    causes = [
        f"{what} {listing(dict.fromkeys(at), most=3)}".strip() for what, at in found[:_MOST_KINDS]
    ]
    causes += ["and further limits"] * (len(found) > _MOST_KINDS)
    when = f" in snapshot {listing(conflict.steps, most=1)}" if conflict.steps else ""
    if not causes:
        return InfeasibleError(
            f"No feasible schedule exists{when}, though one would with fractions of the integer "
            "decisions. Check the minimum outputs and up and down times of committable units, "
            "the ratios of blocks, and whole taps."
        )
    return InfeasibleError(
        f"No feasible schedule exists{when}. These cannot all hold: {'; '.join(causes)}. "
        "Loosen one of them."
    )
