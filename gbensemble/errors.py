"""The errors that the command line prints as one line."""

import shlex

VERIFY = "`gbens status STORE --verify` says what to do."
LOST_DATA = f"a finished run has lost data. {VERIFY}"


def naming(advice: str, store: str) -> str:
    """The advice with this store in its commands, so that they can be pasted."""
    for command in ("gbens status", "gbens compare"):
        advice = advice.replace(f"{command} STORE", f"{command} {shlex.quote(store)}")
    return advice


class InputError(ValueError):
    """A setting, file or store that cannot be used. The message names the cause and the way out."""


class SweepError(RuntimeError):
    """A sweep had to stop for a reason outside it: a full disk, a lost scheduler or worker."""
