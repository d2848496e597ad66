"""Predicting each candidate's error before the actuals arrive, after Candela et al. (2020)."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from paxcast.data.arrays import Floats, Ints
from paxcast.data.draws import uniform
from paxcast.data.frequency import DAILY, Frequency
from paxcast.data.panel import Panel
from paxcast.data.state.axes import axes
from paxcast.data.state.storable import renamed, stored
from paxcast.models.error_predictors.cases import ErrorFeatures, LabelledErrors, Predicted
from paxcast.models.error_predictors.conformal import SCORES_KEPT, Conformalised
from paxcast.models.error_predictors.features import ErrorHistory, describe
from paxcast.models.error_predictors.measure import natural, period_edges, period_errors, scale_of, with_whole
from paxcast.models.error_predictors.registry import BASELINES, NETWORKS, check_installed
from paxcast.models.error_predictors.settings import ErrorSettings
from paxcast.models.error_predictors.training import MIN_CASES, Training, can_train, train
from paxcast.models.issuing.selection import Selection
from paxcast.models.statistics import mean_known
from paxcast.monitoring.alarm import Alarm

_CASES_PER_AUDIT = 1000
"""Cases sampled from a night. They are alike, so more would enlarge the state and teach little."""
_MAX_EXAMPLES = 8000
"""Training examples kept. More train a slightly better predictor, and are saved again every night."""
_MEMORY_DAYS = 730
"""Days in which an example's chance of being kept falls by e. Longer keeps more of the rare shocks."""
_DRAW = "ledger"
"""Seeds the sample. Changing it would change which examples are kept."""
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
    "Errors are predicted from recent errors and volatility until a predictor is trained, which needs "
    f"{MIN_CASES} past forecasts whose whole horizon is known, and later ones to be tried on."
)
_MIN_AUDITS = 10
"""Audits needed before a series' usual error is reliable enough to raise alarms against."""
_MIN_USUAL_ERROR = 0.005
"""Floor on the usual error, so that a series forecast almost exactly does not alarm over a trifle."""
_LABELS = {"smape": "sMAPE", "mase": "MASE"}


@stored("error_audit")
@dataclass(frozen=True)
class Audit:
    """One night's forecasts by every candidate and their predicted errors, kept until they can be scored."""

    cutoff: int
    predictor: str
    cases: ErrorFeatures
    """A sample of the series, which become training examples."""
    case: Ints = axes("series", fill=-1)
    """Where each series stands in `cases`, or -1."""
    base: Floats = axes("series")
    offsets: Floats = axes("series", "member", "lead")
    """The paths less `base`, in half precision."""
    scale: Floats = axes("series")
    mean: Floats = axes("series", "member", "1 + period")
    spread: Floats = axes("series", "member", "1 + period")

    @classmethod
    def of(
        cls,
        panel: Panel,
        paths: Floats,
        cases: ErrorFeatures,
        scale: Floats,
        by: str,
        mean: Floats,
        spread: Floats,
    ) -> Self:
        base = np.nan_to_num(mean_known(paths[:, -1]), posinf=0, neginf=0).astype(np.float32)
        offsets = (paths - base[:, None, None]).astype(np.float16)
        # Rounding would turn a forecast of zero into 0.0001, whose sMAPE against zero is the worst there is.
        offsets[paths <= 0] = -np.inf
        sample = np.sort(np.argsort(uniform(panel.keys, panel.cutoff, 0, "audit"))[:_CASES_PER_AUDIT])
        case = np.full(len(paths), -1)
        case[sample] = np.arange(len(sample))
        return cls(panel.cutoff, by, cases.take(sample), case, base, offsets, scale, mean, spread)

    def without_cases(self) -> Self:
        return replace(self, cases=self.cases.take(np.arange(0)), case=np.full(len(self.case), -1))

    def errors(self, panel: Panel, edges: Ints) -> Floats:
        """Return [series, candidate, period] the errors at the leads between `edges`."""
        first, last = int(edges[0]), int(edges[-1])
        forecasts = natural(self.offsets[..., first:last] + self.base[:, None, None], panel)
        truth = panel.at(panel.y, self.cutoff + np.arange(first + 1, last + 1))
        return period_errors(forecasts, truth, edges - first, self.scale)

    def added_to(self, kept: LabelledErrors | None, panel: Panel, errors: Floats) -> LabelledErrors | None:
        """Return the training examples with this audit's among them.

        They are a bounded random sample of all past cases, in which a case's chance falls with age.
        """
        rows = np.flatnonzero((self.case >= 0) & ~np.isnan(errors[:, -1]).all(axis=1))
        gumbel = -np.log(-np.log(uniform(panel.keys[rows], self.cutoff, 0, _DRAW)))
        priority = self.cutoff / max(_MEMORY_DAYS, 8 * self.offsets.shape[2]) + gumbel
        cases = self.cases.take(self.case[rows])
        new = LabelledErrors(
            np.full(len(rows), self.cutoff), cases, errors[rows], self.mean[rows, :, 0], priority
        )
        if not len(new):
            return kept
        if kept is None:
            return new
        kept = replace(kept, cases=kept.cases.resized(cases.steps)).join(new)
        if len(kept) > 1.1 * _MAX_EXAMPLES:
            kept = kept.take(np.sort(np.argsort(-kept.priority)[:_MAX_EXAMPLES]))
        return kept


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
        """Raise an alarm where the candidate with the most weight has a high and precise predicted error."""
        rows, used = np.arange(len(panel.ids)), selection.in_use(predicted)
        mean, sd = predicted.mean[rows, used], predicted.sd[rows, used]
        usual = np.maximum(
            mean_known(self.record.usual[:, -1], np.diff(self.predictor.edges)), _MIN_USUAL_ERROR
        )
        if settings.alarm_bounds == "relative":
            raised = (mean > settings.alarm_level * usual) & (
                sd < settings.alarm_uncertainty * (mean - usual)
            )
            raised &= self.record.count[:, -1].max(axis=1) >= _MIN_AUDITS
        else:
            raised = (mean > settings.alarm_level) & (sd < settings.alarm_uncertainty)

        def alarm(row: int) -> Alarm:
            known = not np.isnan(usual[row])
            message = (
                f"The {predicted.candidates[used[row]]} forecast of {panel.ids[row]} for the next "
                f"{self.predictor.edges[-1]} {panel.frequency.name}s is expected to have "
                f"{_LABELS[predicted.target]} "
                f"{mean[row]:.2f} ± {sd[row]:.2f}" + (f", where {usual[row]:.2f} is usual." if known else ".")
            )
            size = float(mean[row] / (usual[row] if known else settings.alarm_level) - 1)
            name, day = panel.ids[row], panel.cutoff
            return Alarm(
                day, name, "predicted_error", self.predictor.name, float(mean[row]), message, day, size
            )

        return [alarm(row) for row in np.flatnonzero(raised).tolist()]

    def defer_to(self, predictor: Conformalised) -> None:
        """Use the predictor that another shard trains, and drop this shard's training examples."""
        self.predictor, self.examples = predictor, None
        self.pending = [audit.without_cases() for audit in self.pending]

    def training_due(self, cutoff: int, frequency: Frequency = DAILY) -> str | None:
        """Say why the predictor should be trained tonight, if it should."""
        days_since, least_gap = cutoff - self.trained_on, frequency.steps(_MIN_TRAINING_GAP)
        longest_gap = least_gap if self.predictor.name in BASELINES else frequency.steps(_MAX_TRAINING_GAP)
        if self.tried is None:
            reason = "the error predictor has never been trained"
        elif self.tried != self.wanted:
            reason = f"the settings now name the {self.wanted} error predictor"
        elif self.wanted in BASELINES or days_since < max(least_gap, self.horizon):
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
            vars(self).update(vars(self.create(len(panel.ids), self.candidates, self.horizon, settings)))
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
