"""The two kinds of failure that reach a user as a message instead of a traceback."""


class InputError(ValueError):
    """What the user supplied is wrong. The message names the place, the cause and the mend."""


class ServiceError(RuntimeError):
    """The input is fine but the work cannot go on, for a reason that the message names."""
