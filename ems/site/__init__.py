"""The site file: its models, how it is read, and how a changed copy is written."""

from ems.site.loading import load_site
from ems.site.model import Site

__all__ = ["Site", "load_site"]
