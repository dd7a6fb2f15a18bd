"""The live controller: the control cycle and all that keeps it safe."""
