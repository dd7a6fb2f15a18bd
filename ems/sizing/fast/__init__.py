"""Many designs at once: the dispatch step, run on symbols and compiled to vector instructions."""
