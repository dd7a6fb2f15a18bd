"""The public Python interface, which `ems` itself offers."""

import os

from ems.errors import InputError
from ems.models.loading import load_period
from ems.replay.result import Result
from ems.replay.run import replay
from ems.site import Site, load_site
from ems.site.editing import with_values
from ems.strategies.registry import strategy_for

__all__ = ["InputError", "Result", "Site", "load_site", "simulate", "with_values"]


def simulate(site: Site | str | os.PathLike[str], strategy: str | None = None) -> Result:
    """Replay a site's recorded period under a strategy, by default its own. Raises `InputError` on bad input."""
    loaded = site if isinstance(site, Site) else load_site(site)
    bound = strategy_for(loaded, strategy)
    return replay(loaded, load_period(loaded), bound)
