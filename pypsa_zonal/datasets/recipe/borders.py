"""The NTCs and security cuts of a recipe, laid on its grid."""

import math

import pypsa

from pypsa_zonal.datasets.recipe.assumptions import Recipe
from pypsa_zonal.inputs.borders import ties
from pypsa_zonal.market.components import is_link, names_of
from pypsa_zonal.market.cuts import add_cut
from pypsa_zonal.market.ntc import add_ntc


def add_ntcs(n: pypsa.Network, recipe: Recipe) -> None:
    """Add the NTCs, none of them above what the HVDC links of a border without lines can carry."""
    tied = ties(n)
    for ntc in recipe.region["ntcs"]:
        one, others = ntc["from"], ntc["to"] if isinstance(ntc["to"], list) else [ntc["to"]]
        across = tied.index[(tied == one).any(axis=1) & tied.isin(others).any(axis=1)]
        border = f"{one}–{'+'.join(others)}"
        if across.empty:
            recipe.note("dropped", f"The NTC {border}: nothing on the map joins these zones.")
            continue
        most = math.inf
        if is_link(across).all():
            most = float(n.links.loc[names_of(across, "Link"), "p_nom"].sum())
        if most < max(ntc["forward"], ntc["backward"]):
            recipe.note("mended", f"The NTC {border} is cut to its links' {most:.0f} MW.")
        add_ntc(n, one, others, min(ntc["forward"], most), min(ntc["backward"], most))


def add_cuts(n: pypsa.Network, recipe: Recipe) -> None:
    """Add the cuts, counting each line's flow towards the bus that the recipe names."""
    for name, cut in recipe.region.get("cuts", {}).items():
        flows: dict[str | tuple[str, str], float] = {}
        for line, towards in cut["towards"].items():
            ends = n.buses.loc[n.lines.loc[line, ["bus0", "bus1"]], "gridkit_id"]
            flows["Line", line] = dict(zip(ends, (-1.0, 1.0), strict=True))[towards]
        add_cut(n, name, cut["limit"], flows)
        recipe.note(
            "assumed",
            f"The cut {name} holds {cut['limit']} MW in every year. At winter loads it can force "
            "load shedding; relax_cuts lifts it.",
        )
