"""Capacities of least lifetime cost, from the dispatch model with its ratings as variables."""
