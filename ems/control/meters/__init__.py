"""What the meters tell of the grid, the bus and the load."""
