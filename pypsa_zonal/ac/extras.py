"""The optional libraries of the ``ac`` extra, imported when first needed."""

from importlib import import_module
from types import ModuleType

from pypsa_zonal.errors import InputError


def require(library: str, purpose: str) -> ModuleType:
    """Import a library, or say how to install it."""
    try:
        return import_module(library)
    except ImportError as error:
        raise InputError(
            f"{purpose} needs {library}, which is not installed. "
            f'Run: pip install "pypsa-zonal[ac]" (or pip install {library}).'
        ) from error
