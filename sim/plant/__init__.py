"""The plant, with physics of its own. It never calls the dispatch, or it could not catch its faults."""
