"""Time series: reading users' files and aligning them."""
