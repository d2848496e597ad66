"""The one exception that users are meant to see."""


class PaxcastError(Exception):
    """A problem the user can mend. The message names the cause and the fix, and needs no traceback."""
