"""The exceptions that users are meant to see."""


class PaxcastError(Exception):
    """A problem the user can mend. The message names the cause and the fix, and needs no traceback."""


class Held(PaxcastError):
    """A file was read but not believed, so none of it is stored until the user accepts it."""


class OtherFrequency(PaxcastError):
    """A file's rows are plainly of another `frequency` than the dataset's."""

    def __init__(self, message: str, frequency: str = "") -> None:
        super().__init__(message)
        self.frequency = frequency


class PaxcastWarning(UserWarning):
    """Something that the caller of `paxcast.forecast` should know, such as that rows were set aside."""
