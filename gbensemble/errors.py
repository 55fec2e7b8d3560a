"""The errors that the command line prints as one line."""


class InputError(ValueError):
    """A setting, file or store that cannot be used. The message names the cause and the way out."""


class SweepError(RuntimeError):
    """A sweep had to stop for a reason outside it: a full disk, a lost scheduler or worker."""
