"""The configuration file: each setting is declared once, with its default and meaning."""
