"""Settings of the MILP model: the `mpc` strategy and `ems plan`."""

from ems.site.base import Section


class Mpc(Section):
    """The `mpc` strategy."""


class Planning(Section):
    """What `ems plan` chooses from."""
