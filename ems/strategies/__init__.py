"""Strategies by name, each bound to a site."""
