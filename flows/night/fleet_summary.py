"""What the first shard of a large fleet has found for all. As a random sample, it can speak for them."""

from dataclasses import dataclass
from typing import Self

from paxcast.flows.night.state import State
from paxcast.models.calibrators.normalised import NormalisedCalibrator
from paxcast.models.error_predictors.conformal import Conformalised
from paxcast.models.totals.past_errors import Factors
from paxcast.monitoring.alarm import Alarm


@dataclass(frozen=True)
class FleetSummary:
    alarms: list[Alarm]
    """Tonight's about the fleet as a whole, whether or not they are news."""
    calibrator: NormalisedCalibrator | None
    """The pooled errors. None where each series is calibrated on its own."""
    predictor: Conformalised
    factors: Factors

    @classmethod
    def of(cls, state: State, alarms: list[Alarm]) -> Self:
        calibrator, factors = state.issuer.calibrator, state.past_errors.factors
        assert factors is not None
        pooled = calibrator if isinstance(calibrator, NormalisedCalibrator) else None
        return cls(alarms, pooled, state.errors.predictor, factors)

    def share_with(self, state: State) -> None:
        """Put these in place of another shard's own, once that has learned from tonight's actuals."""
        state.issuer.calibrator = self.calibrator or state.issuer.calibrator
        state.errors.defer_to(self.predictor)
