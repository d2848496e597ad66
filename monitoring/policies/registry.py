"""The policies by the names used in paxcast.toml. Each is made from (series, cutoff, settings)."""

from collections.abc import Callable
from functools import partial
from typing import get_args

from paxcast.monitoring.policies.fixed import Never, Weekly
from paxcast.monitoring.policies.next_k import NextK
from paxcast.monitoring.policies.on_alarm import OnAlarm
from paxcast.monitoring.policies.protocol import Policy
from paxcast.monitoring.policies.werner import Name, Published
from paxcast.monitoring.settings import PolicySettings

POLICIES: dict[str, Callable[[int, int, PolicySettings], Policy]] = {
    "on-alarm": OnAlarm.create,
    "never": Never.create,
    "weekly": Weekly.create,
    "next-k": NextK.create,
    **{name: partial(Published.create, name) for name in get_args(Name)},
}
