"""What `ems size` searches."""

from ems.site.base import Section


class Sizing(Section):
    """The search for a design."""

    objectives: list[str]
    limits: dict[str, float]
    vary: dict[str, dict[str, float]]
