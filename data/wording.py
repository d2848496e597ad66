"""Wording counts and notices for users."""


class Caution(str):
    """A notice that some input does not count, or may be misread. It is shown even without its receipt."""


def counted(number: int, noun: str) -> str:
    """Write "1 row" or "2,000 rows"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
