"""Time series from users' files: one tolerant table reader, one module for each known format, and alignment."""
