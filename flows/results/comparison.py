"""The answer of `compare`."""

from collections.abc import Sequence

import pandas as pd
import pyarrow as pa

from paxcast.flows.results.answer import Answer
from paxcast.flows.results.summary import Summary
from paxcast.monitoring.comparison import PRESENT, verdicts
from paxcast.monitoring.report.answer import Page, Table, amount, percent

_MEANING = (
    "CRPS is the typical miss of the whole forecast, so a change above 0 is worse. Its 95% interval comes "
    "from drawing blocks of nights. Coverage is the share of actuals inside the 90% range."
)
_HEADER = ["Leads", "Change", "Interval", "CRPS", "At present", "Coverage", "At present"]


def comparison_answer(table: pd.DataFrame, dataset: str, nights: str, warnings: Sequence[str]) -> Answer:
    """Put a `comparison` table into words, and onto a page."""
    present = table[table["variant"] == PRESENT].set_index("leads")
    tables, notes = [], []
    for name, own in table[table["variant"] != PRESENT].groupby("variant", sort=False):
        rows = [
            [
                str(leads),
                percent(row["change"]),
                f"{percent(row['low'])} to {percent(row['high'])}",
                *map(amount, (row["crps"], present["crps"][str(leads)])),
                *(f"{share:.1%}" for share in (row["coverage"], present["coverage"][str(leads)])),
            ]
            for leads, row in own.set_index("leads").iterrows()
        ]
        tables.append(Table(str(name), [_HEADER, *rows], _MEANING))
        notes.append(
            f"{name}, by lead:"
            + "".join(
                f"\n  {leads}: CRPS {change} ({interval}), coverage {now} against {before}"
                for leads, change, interval, _, _, now, before in rows
            )
        )
    best, *others = verdicts(table)
    page = Page(f"Other settings, {nights}", dataset, best, others, tables)
    summary = Summary(dataset, notes=notes, warnings=list(warnings))
    return Answer(summary, {"comparison": pa.Table.from_pandas(table, preserve_index=False)}, page)
