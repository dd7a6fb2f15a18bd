"""The verdict on a controller, from what really flows. It assumes nothing about how dispatch works."""
