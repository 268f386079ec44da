"""Failures that a user can act on. Each message names the cause and, where there is one, the remedy."""


class UwbtrackError(Exception):
    """The base of every error that is reported without a traceback."""


class InputError(UwbtrackError, ValueError):
    """A file, a request or an option is not usable as it is."""


class TooLargeError(InputError):
    """An input is past a stated limit."""


class NotFoundError(UwbtrackError):
    """A room, a tag or a model version does not exist."""


class ConflictError(UwbtrackError):
    """The request is well formed, but the present state forbids it."""


class UnavailableError(UwbtrackError):
    """The work was not acknowledged, and trying again later is safe."""


class OverloadedError(UnavailableError):
    """More is waiting than the service is willing to hold."""
