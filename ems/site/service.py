"""Settings of the live controller."""

from ems.site.base import FilePath, Positive, Section


class GeneratorSequence(Section):
    """How a generator is started and stopped."""


class Service(Section):
    """The live controller."""

    cycle_seconds: Positive = 1.0
    """The time between control cycles."""
    log_seconds: Positive = 10.0
    """The time between logged points."""
    stale_seconds: Positive = 10.0
    """A reading older than this is not used."""
    command_timeout_seconds: Positive = 30.0
    """Armed in each device: it reverts if the controller falls silent for this long."""
    state_dir: FilePath | None = None
    """Where history and saved state are kept; by default in the user's state folder."""


class LiveSections(Section):
    """The top-level keys that only the live controller reads."""
