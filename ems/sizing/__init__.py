"""Searches for a design, sensitivity studies, and choosing from a front."""
