"""The settings of error prediction, its alarm and selection."""

from typing import Literal

from pydantic import Field

from paxcast.data.settings import Section

PredictorName = Literal["boosted", "gp", "lstm", "lenet", "bayes-lenet", "consensus", "recent", "holdout"]
Target = Literal["smape", "mase"]


class ErrorSettings(Section):
    """How each model's coming error is predicted, and what is done with the prediction."""

    predictor: PredictorName = "boosted"
    """What predicts the errors. lstm, lenet and bayes-lenet need paxcast[deep]."""
    series_days: int = Field(default=364, ge=14, le=1461)
    """How many days of the series the networks read, before the whole forecast."""
    target: Target = "smape"
    """The error that is predicted: sMAPE from 0 to 2, or MASE, which suits series with many zeros."""
    periods: int = Field(default=2, ge=1, le=12)
    """Into how many periods the horizon is cut. Models are ranked and selected in each."""
    coverage: float = Field(default=0.9, gt=0, lt=1)
    """How often the true error should lie between `low` and `high`."""
    alarm_bounds: Literal["relative", "absolute"] = "relative"
    """Whether the next two are relative to the series' own past errors, or in units of the target."""
    alarm_level: float = Field(default=3.0, gt=0)
    """An alarm needs a predicted error above this; if relative, above this many times the usual error."""
    alarm_uncertainty: float = Field(default=0.75, gt=0)
    """An alarm also needs an sd below this; if relative, below this share of the predicted rise."""
    selection: Literal["by-hand", "weighted", "best", "recent", "off"] = "by-hand"
    """What an alarm does. weighted: move weight from the combination to the models predicted to beat it.
    best: switch to the lowest predicted error. recent: switch to the lowest recent error. off: only rank the
    models. by-hand: as off, but `paxcast select` acts as weighted."""
    margin: float = Field(default=0.05, ge=0, lt=1)
    """The share by which a model must beat the combination before it is selected."""
    hold_days: int = Field(default=7, ge=1)
    """How long a selection stands. Then it lapses to the combination unless it is made again."""
