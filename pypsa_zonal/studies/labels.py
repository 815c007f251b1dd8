"""Designs under distinct labels."""

from collections.abc import Mapping, Sequence

from pypsa_zonal.clearing.design import Design
from pypsa_zonal.clearing.run import require_design
from pypsa_zonal.errors import InputError

Designs = Sequence[Design] | Mapping[str, Design]


def label_designs(designs: Designs) -> dict[str, Design]:
    """Return the designs under distinct labels."""
    if isinstance(designs, Design | str):
        designs = [designs]
    if not designs:
        raise InputError("There is no design to run. Give at least one, such as [Nodal()].")
    for design in designs.values() if isinstance(designs, Mapping) else designs:
        require_design(design)
    if isinstance(designs, Mapping):
        return {str(label): design for label, design in designs.items()}
    labelled: dict[str, Design] = {}
    for design in designs:
        extras = ["losses" * (design.losses is not None)]
        extras += ["extended prices" * (design.pricing == "extended")]
        name = design.name + f" with {' and '.join(filter(None, extras))}" * any(extras)
        numbered = (
            name if count == 1 else f"{name} #{count}" for count in range(1, len(designs) + 1)
        )
        labelled[next(label for label in numbered if label not in labelled)] = design
    return labelled
