"""The errors that a user can fix. The command prints them as one message, without a traceback."""


class ScopeflError(Exception):
    """Something outside the program went wrong. The message names the cause and the fix."""


class InputError(ScopeflError, ValueError):
    """An argument, a setting or a file is not valid."""
