"""Predicting each candidate's error before the actuals arrive, after Candela et al. (2020)."""

from dataclasses import dataclass, field, fields, replace
from typing import Self

import numpy as np

from paxcast.data.arrays import Floats
from paxcast.data.panel import Panel
from paxcast.data.state.storable import renamed, stored
from paxcast.models.error_predictors.cases import LabelledErrors, Predicted
from paxcast.models.error_predictors.conformal import SCORES_KEPT, Conformalised
from paxcast.models.error_predictors.features import ErrorHistory, describe
from paxcast.models.error_predictors.measure import mean_known, period_edges, scale_of, with_whole
from paxcast.models.error_predictors.registry import BASELINES, NETWORKS, check_installed
from paxcast.models.error_predictors.settings import ErrorSettings
from paxcast.models.error_predictors.training import MIN_CASES, Training, can_train, train
from paxcast.models.issuing.selection import Selection
from paxcast.monitoring.alarm import Alarm
from paxcast.monitoring.predicted_error.alarm import high_and_sure
from paxcast.monitoring.predicted_error.audit import Audit

_AUDITS_PER_HORIZON = 5
"""Nights per horizon whose forecasts are kept. More give more examples, and a larger state."""
_LATEST_DAYS = 7
"""Days of an unfinished forecast that are scored as a feature. Fewer react sooner and are noisier."""
_MIN_TRAINING_GAP = 60
"""The least time between trainings. A shorter one follows a change sooner, on hardly more examples."""
_MAX_TRAINING_GAP = 365
"""The most time between trainings, which bounds both their cost and the predictor's age."""
_DECAY_RATIO = 1.1
"""The ratio of RMSEs that counts as decay. Nearer to 1, chance alone would start trainings."""
_MSE_RATE = 0.1
"""Smoothing rate of the running errors. About ten audits outlast one odd horizon, and still show decay."""
_UNTRAINED = (
    "Errors are predicted by the mean of recent errors until a predictor is trained, which needs "
    f"{MIN_CASES} past forecasts whose whole horizon is known, and later ones to be tried on."
)


@dataclass(frozen=True)
class Realised:
    """The errors, [series, candidate], that the forecasts from `cutoff` turned out to have."""

    cutoff: int
    predicted: Floats
    actual: Floats


@stored("error_watch", renamed(ledger="examples", live_miss="live_mse", baseline_miss="baseline_mse"))
@dataclass
class ErrorWatch:
    """Audits the candidates' forecasts, learns from the audits, and predicts tonight's errors."""

    candidates: list[str]
    """The pool's members and, last, "combination"."""
    horizon: int
    wanted: str
    """The predictor that the settings name."""
    predictor: Conformalised
    record: ErrorHistory
    note: str = _UNTRAINED
    """What predicts the errors now, and why."""
    pending: list[Audit] = field(default_factory=list)
    examples: LabelledErrors | None = None
    latest: Predicted | None = None
    tried: str | None = None
    """The predictor of the last training, whether or not it went live."""
    trained_on: int = 0
    trained_span: int = 0
    """How many days of cutoffs the last training had."""
    live_mse: float = 0.0
    """The running mean squared error of the live predictor since then."""
    baseline_mse: float = 0.0
    """The same for the mean of recent errors."""

    @classmethod
    def create(cls, series: int, candidates: list[str], horizon: int, settings: ErrorSettings) -> Self:
        predictor = Conformalised.untrained(horizon, settings)
        record = ErrorHistory.create(series, len(candidates), len(predictor.edges) - 1)
        check_installed(settings.predictor)
        return cls(list(candidates), horizon, settings.predictor, predictor, record)

    def audits(self, cutoff: int) -> bool:
        """Tell whether a night's forecasts are kept. The pattern repeats every horizon."""
        return cutoff * _AUDITS_PER_HORIZON % self.horizon < _AUDITS_PER_HORIZON

    def settle(self, panel: Panel, settings: ErrorSettings) -> Realised | None:
        """Score the audits whose horizon is now complete, and return the last of them."""
        self._apply_settings(panel, settings)
        realised = None
        while self.pending and self.pending[0].cutoff + self.horizon <= panel.cutoff:
            audit, *self.pending = self.pending
            errors = audit.errors(panel, self.predictor.edges)
            whole = audit.errors(panel, self.predictor.edges[[0, -1]])
            if audit.predictor == self.predictor.name:
                self._score_predictor(audit, np.concatenate([whole, errors], axis=-1))
            self.record = self.record.after(errors)
            self.examples = audit.added_to(self.examples, panel, errors)
            realised = Realised(audit.cutoff, audit.mean[..., 0], whole[..., 0])
        return realised

    def predict(self, panel: Panel, paths: Floats, settings: ErrorSettings) -> Predicted:
        """Predict the errors of `paths`, [series, candidate, lead] forecasts of log(1 + y)."""
        self._apply_settings(panel, settings)
        self.pending = [audit for audit in self.pending if audit.cutoff < panel.cutoff]
        scale = scale_of(panel, settings.target)
        days = settings.series_days if {self.wanted, self.predictor.name} & set(NETWORKS) else None
        cases = describe(
            panel, paths, self.record, self._running_errors(panel), self.predictor.edges, scale, days
        )
        mean, spread = self.predictor.expect(cases)
        if self.audits(panel.cutoff):
            self.pending.append(Audit.of(panel, paths, cases, scale, self.predictor.name, mean, spread))
        parts = (mean, *self.predictor.bounds(mean, spread))
        arrays = [*(part[..., 0] for part in parts), *(part[..., 1:] for part in parts), cases.recent]
        self.latest = Predicted(panel.cutoff, settings.target, list(self.candidates), *arrays)
        return self.latest

    def alarms(
        self, panel: Panel, predicted: Predicted, selection: Selection, settings: ErrorSettings
    ) -> list[Alarm]:
        """Raise an alarm for each series whose forecast in use has a high and fairly sure predicted error."""
        return high_and_sure(panel, predicted, self.record, selection, self.predictor, settings)

    def defer_to(self, predictor: Conformalised) -> None:
        """Use the predictor that another shard trains, and drop this shard's training examples."""
        self.predictor, self.examples = predictor, None
        self.pending = [audit.without_cases() for audit in self.pending]

    def training_due(self, cutoff: int) -> str | None:
        """Say why the predictor should be trained tonight, if it should."""
        days_since = cutoff - self.trained_on
        longest_gap = _MIN_TRAINING_GAP if self.predictor.name in BASELINES else _MAX_TRAINING_GAP
        if self.tried is None:
            reason = "the error predictor has never been trained"
        elif self.tried != self.wanted:
            reason = f"the settings now name the {self.wanted} error predictor"
        elif self.wanted in BASELINES or days_since < max(_MIN_TRAINING_GAP, self.horizon):
            return None
        elif self.live_mse > _DECAY_RATIO**2 * self.baseline_mse:
            reason = "the error predictor has decayed: it is less accurate than the mean of recent errors"
        elif days_since >= min(self.trained_span / 2, longest_gap):
            reason = "the error predictor has much more to learn from"
        else:
            return None
        return reason if can_train(self.examples, self.horizon) else None

    def train(self, cutoff: int, settings: ErrorSettings, seed: int) -> Training:
        """Train on the examples, which hold only forecasts whose actuals are all in."""
        self._request_predictor(settings.predictor)
        known = self.examples and self.examples.take(self.examples.cutoff + self.horizon <= cutoff)
        if known is None or not can_train(known, self.horizon):
            return Training(settings.predictor, False, {}, len(known or ()), self.note)
        self.predictor, training = train(known, self.predictor, settings.predictor, seed)
        self.tried, self.note = training.name, training.note
        self.trained_on, self.trained_span = cutoff, int(np.ptp(known.cutoff))
        self.live_mse = self.baseline_mse = 0.0
        return training

    def _request_predictor(self, name: str) -> None:
        check_installed(name)
        self.wanted = name

    def _apply_settings(self, panel: Panel, settings: ErrorSettings) -> None:
        """Apply changed settings. It starts again if the target or the periods differ."""
        edges = period_edges(self.horizon, settings.periods)
        if settings.target != self.predictor.target or not np.array_equal(edges, self.predictor.edges):
            fresh = self.create(len(panel.ids), self.candidates, self.horizon, settings)
            for part in fields(self):
                setattr(self, part.name, getattr(fresh, part.name))
        self._request_predictor(settings.predictor)
        self.predictor = replace(self.predictor, coverage=settings.coverage, season=panel.season)

    def _score_predictor(self, audit: Audit, actual: Floats) -> None:
        """Score the predictor itself: refresh its conformal scores, and compare it with the baseline."""
        share = SCORES_KEPT // (8 * _AUDITS_PER_HORIZON)
        self.predictor = self.predictor.scored(audit.mean, audit.spread, actual, share, audit.cutoff)
        rows = np.flatnonzero(audit.case >= 0)
        baseline = with_whole(audit.cases.recent[audit.case[rows]], self.predictor.edges)
        residuals = np.stack([audit.mean[rows], baseline])[..., 0] - actual[rows, :, 0]
        live, simple = mean_known(residuals.reshape(2, -1) ** 2).tolist()
        if audit.cutoff >= self.trained_on and not np.isnan(live + simple):
            self.live_mse += _MSE_RATE * (live - self.live_mse)
            self.baseline_mse += _MSE_RATE * (simple - self.baseline_mse)

    def _running_errors(self, panel: Panel) -> Floats:
        """Return [series, candidate] the pending audits' mean error on the last few days."""
        errors = [np.full((*self.record.last.shape[:2], 1), np.nan, dtype=np.float32)]
        for audit in self.pending:
            known = min(panel.cutoff - audit.cutoff, self.horizon)
            days = min(_LATEST_DAYS, -(-self.horizon // _AUDITS_PER_HORIZON))
            errors.append(audit.errors(panel, np.array([max(known - days, 0), known])))
        return mean_known(np.concatenate(errors, axis=-1))
