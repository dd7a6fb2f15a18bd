"""The arithmetic of dispatch: pure functions of floats, with no I/O and no clock.

The gateway runs them as plain Python; replay and sizing compile the very same functions. To stay compilable, and
vectorisable across designs, they use only floats, named tuples of floats, `min`, `max` and simple conditions, and
they call each other by bare name.
"""
