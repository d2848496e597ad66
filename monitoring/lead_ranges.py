"""The ranges of leads by which errors are summed up."""

from itertools import pairwise

_ENDS = (1, 7, 14, 28, 90)


def lead_ranges(horizon: int) -> dict[str, range]:
    """Return the whole horizon and then its parts, by name. A spreadsheet would take "2-7" for a date.

    >>> list(lead_ranges(10))
    ['1 to 10', '1', '2 to 7', '8 to 10']
    """
    ends = [0, *(end for end in _ENDS if end < horizon), horizon]
    spans = [(1, horizon), *((before + 1, last) for before, last in pairwise(ends))]
    return {
        f"{first} to {last}" if first < last else str(last): range(first, last + 1) for first, last in spans
    }
