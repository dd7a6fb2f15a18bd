"""Coverage-guided fuzzing of everything that reads a file, a reply or a message."""
