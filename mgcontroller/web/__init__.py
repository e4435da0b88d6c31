"""The HTTP API. It formats, and calls control/, audit/ and store/."""
