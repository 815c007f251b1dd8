"""Names in cells, which are always text."""

import unicodedata
from typing import Any

from pypsa_zonal.io.saving.output import undefuse


def as_text(cell: Any) -> str:
    """Return a cell as a name. A worksheet holds the name ``7`` as the number 7.0."""
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return undefuse(unicodedata.normalize("NFC", str(cell)))
