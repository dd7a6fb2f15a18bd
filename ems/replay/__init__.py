"""A recorded period run through a strategy."""
