"""Counters that only rise, as a turnstile's does: noticing one, and taking each day's rise."""

from paxcast.data.store.ledger import Ledger
from paxcast.data.store.temporary import Rows, literal

_SERIES_SEEN = 20
_FEWEST_STEPS = 9
_MOST_FALLS = 0.03
"""The share of a counter's steps at which it may be reset."""


def only_rise(rows: Rows) -> bool:
    """Tell whether most of a file's first series never fall, and mostly rise."""
    some = ", ".join(map(literal, rows.series[:_SERIES_SEEN]))
    order = "ds, moment" if "moment" in rows else "ds"
    steps = rows.select(
        f"unique_id, y - lag(y) OVER (PARTITION BY unique_id ORDER BY {order}) AS step",
        f"WHERE y IS NOT NULL AND unique_id IN ({some or 'NULL'})",
    )
    rising = steps.select(
        f"count(step) >= {_FEWEST_STEPS} AND avg((step < 0)::INTEGER) <= {_MOST_FALLS} "
        "AND avg((step > 0)::INTEGER) > 0.3 AS rises",
        "GROUP BY unique_id",
    )
    return 2 * rising.count("rises") > len(rising)


def daily_rises(ledger: Ledger) -> Rows:
    """Add up the rises of the stored readings, on the days of those just staged and on the day after.

    A day that follows one with no reading has no value, since its rise is that of several days. A counter
    that falls by over half was reset to zero, and a smaller fall counts as nothing.
    """
    return ledger.rows(f"""
        WITH steps AS (
            SELECT unique_id, ds, y, lag(y) OVER series AS before, ds - lag(ds) OVER series AS days
            FROM {ledger.in_force("readings", margin=2)} SEMI JOIN incoming USING (unique_id)
            WINDOW series AS (PARTITION BY unique_id ORDER BY ds, moment, y)
        )
        SELECT unique_id, ds,
               fsum(if(y < before / 2, y, greatest(y - before, 0))) FILTER (days <= 1) AS y
        FROM steps SEMI JOIN (
            SELECT unique_id, ds FROM incoming UNION SELECT unique_id, ds + 1 FROM incoming
        ) USING (unique_id, ds) GROUP BY ALL
    """)
