"""The upload simulator: its routes, and the process that does its work."""
