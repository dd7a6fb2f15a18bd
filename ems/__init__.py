"""Size, test and run an electrical hub on one dispatch.

The names in `__all__` are the public interface. Everything in the submodules may change between releases.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ems.api import InputError, Result, Site, load_site, simulate, with_values

__all__ = ["InputError", "Result", "Site", "load_site", "simulate", "with_values"]


def __getattr__(name: str) -> object:
    # On first use, so that `ems --help` and the gateway do not pay for what they never call.
    if name in __all__:
        return getattr(import_module("ems.api"), name)
    raise AttributeError(f"module 'ems' has no attribute '{name}'")
