"""Searches over arrays of genes. They know nothing of sites: every objective is a number to minimise."""
