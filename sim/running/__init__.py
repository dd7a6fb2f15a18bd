"""Running a plant: in time, behind its sockets, and beside a controller."""
