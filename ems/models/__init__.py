"""Physical and economic models of a site."""
