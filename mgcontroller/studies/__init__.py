"""Questions asked of history, away from the live controller."""
