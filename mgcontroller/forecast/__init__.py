"""Estimates of what is not yet known."""
