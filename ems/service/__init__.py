"""The runtime around the controller: tasks, sockets, files and signals."""
