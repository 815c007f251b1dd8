"""pypowsybl, imported late and kept quiet."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from types import ModuleType

from pypsa_zonal.compat.extras import require
from pypsa_zonal.compat.threads import shared


@contextmanager
def powsybl(purpose: str) -> Iterator[ModuleType]:
    """Yield the library, or say how to install it."""
    with _muted():
        yield require("pypowsybl", purpose)


@shared
@contextmanager
def _muted() -> Iterator[None]:
    """Hold back its log, which warns of its own extras on import and of every default it takes."""
    logger = logging.getLogger("powsybl")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        logger.setLevel(level)
