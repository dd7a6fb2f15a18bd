"""Controller and simulator together, with a verdict."""
