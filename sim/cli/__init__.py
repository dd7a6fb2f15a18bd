"""The commands `sim`, `hil` and `demo`."""
