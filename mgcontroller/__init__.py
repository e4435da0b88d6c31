"""A microgrid controller."""
