"""The mgctl command: it formats, and calls the rest."""
