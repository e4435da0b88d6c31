"""Plotly figures as plain dicts, ready for JSON. Nothing here imports pandas."""
