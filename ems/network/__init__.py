"""Feeders: reliability, power flow, and where to place a hub or hybrid units."""
