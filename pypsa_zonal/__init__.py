"""Nodal, zonal, hybrid and flow-based electricity markets on PyPSA networks."""

import functools
import types

import lazy_loader

__version__ = "0.1.0"

# The public names are in __init__.pyi. They load on first use, so the command line starts quickly.
_load, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> object:
    """Load a public name. A function is made to leave the warning filters alone in threads too."""
    found = _load(name)
    if not isinstance(found, types.FunctionType):
        return found
    # From lazy-loader 0.6 on, `_load` has just stored the bare function under this name.
    globals()[name] = public = _guarded(name, found)
    return public


@functools.cache
def _guarded(name: str, found: types.FunctionType) -> object:
    from pypsa_zonal.compat.threads import keeping_warning_filters

    @functools.wraps(found)
    def public(*args: object, **kwargs: object) -> object:
        with keeping_warning_filters():
            return found(*args, **kwargs)

    # Pickle finds a function by these.
    public.__module__, public.__qualname__ = __name__, name
    return public
