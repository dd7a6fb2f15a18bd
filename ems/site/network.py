"""The feeder around a site."""

from ems.site.base import Section


class Network(Section):
    """A distribution feeder."""
