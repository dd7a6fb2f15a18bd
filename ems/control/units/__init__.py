"""Each kind of unit, behind the interface in `kind.py`."""
