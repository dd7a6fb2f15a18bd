"""Strategies by name. Each is imported only when it is used, which keeps the gateway small."""

from importlib import import_module

from ems.errors import InputError, suggest
from ems.site import Site
from ems.strategies.base import Strategy

STRATEGIES = {
    "hub": "ems.strategies.hub:hub",
    "self-consumption": "ems.strategies.offgrid:self_consumption",
    "lookahead": "ems.strategies.lookahead:lookahead",
    "mpc": "ems.strategies.mpc:mpc",
    "load-following": "ems.strategies.offgrid:load_following",
    "soc-setpoint": "ems.strategies.offgrid:soc_setpoint",
    "cycle-charging": "ems.strategies.offgrid:cycle_charging",
    "frugal": "ems.strategies.offgrid:frugal",
}


def strategy_for(site: Site, name: str | None = None) -> Strategy:
    """The named strategy, or else the site's own, bound to the site."""
    chosen = site.dispatch.strategy if name is None else name
    if chosen not in STRATEGIES:
        place = f"{site.place('dispatch.strategy')}: " if name is None else ""
        raise InputError(f"{place}there is no strategy '{chosen}'. {suggest(chosen, STRATEGIES)}")
    module, _, function = STRATEGIES[chosen].partition(":")
    strategy: Strategy = getattr(import_module(module), function)(site)
    return strategy
