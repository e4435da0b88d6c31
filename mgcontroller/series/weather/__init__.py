"""Weather turned into power."""
