"""The control cycle and the daemon that repeats it."""
