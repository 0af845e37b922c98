"""The errors that a user can fix. The command prints them as one message, without a traceback."""


class ScopeflError(Exception):
    """Something outside the program went wrong. The message names the cause and the fix."""


class InputError(ScopeflError, ValueError):
    """An argument, a setting or a file is not valid."""


def not_private(subject: str, use: str, instead: str = "Leave it out") -> InputError:
    """Return the error for something that a run with ``privacy.scope=run`` cannot allow."""
    return InputError(
        f"privacy.noise does not go with {subject}: it {use}, without noise, so epsilon would not "
        f"hold for the run. {instead}, or set privacy.scope=model for an epsilon that covers "
        "only the global models"
    )
