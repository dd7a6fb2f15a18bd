"""What is played: the scenario file, its binding to a site, and the recorded data."""
