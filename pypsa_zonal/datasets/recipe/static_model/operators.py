"""The operators of the Core region, under the names that workbooks give them."""

import re

import pandas as pd

from pypsa_zonal.datasets.recipe.static_model.rules import RULES
from pypsa_zonal.market.publishers import plain

COUNTRIES = {name: country for country, own in RULES["operators"].items() for name in own}
_KNOWN = {
    plain(spelling): name
    for own in RULES["operators"].values()
    for name, others in own.items()
    for spelling in (name, *others)
}
_LEGAL_FORM = re.compile("(?:gmbh|ag|sa|nv|bv|as|zrt|doo|dd)$")


def identified(spelled: pd.Series) -> pd.Series:
    """Return our name for each operator, or NaN if it is none of the region's."""
    bare = {text: plain(text) for text in spelled.unique()}
    found = {text: _KNOWN.get(b, _KNOWN.get(_LEGAL_FORM.sub("", b))) for text, b in bare.items()}
    return spelled.map(found).astype(object)


def absent(spelled: pd.Series) -> list[str]:
    """Return the operators that are not among these."""
    present = set(identified(spelled))
    return [name for name in COUNTRIES if name not in present]
