"""The one optimisation model, which `perfect`, `mpc` and `ems plan` build with different horizons."""
