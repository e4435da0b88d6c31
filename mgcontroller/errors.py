"""Failures that are reported to the operator as a message, not a traceback."""


class ControllerError(Exception):
    """Something outside the program went wrong, such as a locked database. Exit status 1."""


class InputError(ControllerError):
    """A bad configuration, file or argument. The message names the file, the place and the cause. Exit status 2."""
