"""The [policy] section of paxcast.toml."""

from typing import Literal

from pydantic import Field

from paxcast.data.section import Section

PolicyName = Literal["on-alarm", "never", "weekly", "s1", "s2", "s3", "s4", "s5", "s6"]


class PolicySettings(Section):
    """When models are repaired."""

    name: PolicyName = "on-alarm"
    """on-alarm takes the cheapest step that works; s1 to s6 are the strategies of Werner et al."""
    cooldown_days: int = Field(default=14, ge=1)
    """How long a series is left alone after a repair."""
    nightly_budget: int = Field(default=2000, ge=1)
    """The most series that on-alarm repairs in one night. The rest follow on later nights."""
    refresh_days: int = Field(default=56, ge=7)
    """Without any alarm, on-alarm tries fresh models this often."""
    trial_days: int = Field(default=14, ge=3, le=90)
    """The last days, kept out of a challenger's fit, on which it must beat the champion."""
