"""The two kinds of failure that reach a user as a message instead of a traceback."""


class InputError(ValueError):
    """What the user supplied is wrong. The message says where, what is wrong, and how to fix it."""


class ServiceError(RuntimeError):
    """The input is fine but the work cannot go on, for a reason that the message names."""
