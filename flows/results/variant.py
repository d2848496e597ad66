"""One replay under one choice of settings, scored against all the actuals that there are."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from paxcast.data import progress
from paxcast.data.arrays import Floats
from paxcast.data.panel import Panel
from paxcast.flows.engine.outcome import Outcome, schema
from paxcast.flows.engine.replay import Replay, check_nights, replay
from paxcast.flows.engine.state import pool_names
from paxcast.flows.settings.dataset import DatasetSettings
from paxcast.models.chunks import Runner
from paxcast.models.issuing.pool import Pool
from paxcast.models.leads import tracked_leads
from paxcast.monitoring.comparison import sums_by_lead
from paxcast.monitoring.replay_scores import score_night


@dataclass(frozen=True)
class Variant:
    """Settings, and the history to replay them on."""

    settings: DatasetSettings
    panel: Panel
    known: Callable[[int], Panel] | None = None
    """Gives the panel as it was known at a cutoff, if the nights are to see no more than that."""

    def check(self, nights: tuple[int, int], every: int) -> None:
        """Refuse wrong dates and unknown models now, before any other variant has been waited for."""
        check_nights(self.panel, *nights, every)
        Pool.create(pool_names(self.panel, self.settings), self.settings.forecast.arguments)

    def play(
        self,
        title: str,
        nights: tuple[int, int],
        every: int,
        run: Runner,
        compared: bool,
        on_outcome: Callable[[Outcome], None] = lambda outcome: None,
    ) -> tuple[Replay, Floats]:
        """Return the replay and, if it is to be `compared`, each night's `sums_by_lead`.

        The nights score only the tracked leads, and only up to the last of them. To that are added the later
        days, and the other leads of the forecasts that are kept.
        """
        (start, end), horizon = map(self.panel.frequency.cutoff, nights), self.settings.horizon
        tracked = tracked_leads(horizon)
        added, sums = [], []

        def follow(outcome: Outcome) -> None:
            on_outcome(outcome)
            if (issued := outcome.issued) is None:
                return
            progress.report(title, issued.cutoff - start + 1, end - start + 1)
            leads = issued.distribution.leads
            wanted = leads if (issued.cutoff - start) % every == 0 else tracked
            unscored = np.setdiff1d(wanted, tracked[issued.cutoff + tracked <= end])
            if compared or len(unscored):
                scores = score_night(issued, self.panel, self.settings.seed)
                added.append(scores.filter(np.isin(scores["lead"], unscored)))
                sums.append(sums_by_lead(scores, horizon))

        replayed = replay(self.panel, *nights, self.settings, run, follow, every, self.known)
        scores, tables = pa.concat_tables(added), dict(replayed.tables)
        for name, rows in (
            ("scores", scores),
            ("overrides", scores.filter(scores["model_forecast"].is_valid())),
        ):
            tables[name] = pa.concat_tables([tables[name], rows.select(schema(name).names)])
        return replace(replayed, tables=tables), np.array(sums)
