"""The errors that reach users as one message instead of a traceback."""


class MetampcError(Exception):
    """A job could not be done. The message names the thing, where it is, and what to do."""

    exit_status = 1


class InputError(MetampcError, ValueError):
    """A file, an argument or a problem definition is faulty."""

    exit_status = 2
