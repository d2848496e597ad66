"""The exceptions that users are meant to see."""


class PaxcastError(Exception):
    """A problem the user can mend. The message names the cause and the fix, and needs no traceback."""


class Held(PaxcastError):
    """A file was read but not believed, so none of it is stored until the user accepts it."""
