"""The series that stay behind when a dataset changes between a series a day and one for each departure."""

import re

from paxcast.data.ingest.versions import Ledger
from paxcast.data.reading.batch import Batch
from paxcast.data.reading.cells import listed
from paxcast.data.settings import Per


def left_behind(ledger: Ledger, batch: Batch, before: Per | None) -> list[str]:
    """Say which stored series count the same travellers as the file's, which are divided in another way."""
    per = batch.precedent.settings.per or "day"
    if per == (before or "day") or "unique_id" not in batch.rows:
        return []
    sent = {str(name) for name in batch.rows.unique("unique_id")}
    routes = {*map(_route, sent)}
    stored = ledger.ask("SELECT DISTINCT unique_id FROM actuals WHERE dataset = $dataset ORDER BY 1")
    left = [name for (name,) in stored if name not in sent and _route(name) in routes]
    if not left:
        return []
    return [
        f"The dataset still has {listed(left, 5)} from earlier files, with a series per {before or 'day'}. "
        "They get no more values but are still forecast, so totals count their travellers twice. To avoid "
        f"that, add a dataset with `paxcast init --dataset NAME`, and ingest it all there with --per {per}."
    ]


def _route(name: str) -> str:
    return re.sub(r"/\d\d:\d\d$", "", name)
