"""Making an earlier version's pool the champion again. Weights and calibration stay as they are now."""

from functools import partial
from pathlib import Path

from paxcast.data.errors import PaxcastError
from paxcast.data.panel import Panel
from paxcast.data.state import archive
from paxcast.data.state.axes import positions, realign
from paxcast.flows.night.outcome import Action
from paxcast.flows.night.state import State
from paxcast.flows.night.steps import Night
from paxcast.flows.repair.requests import last_night
from paxcast.flows.settings.dataset import DatasetSettings
from paxcast.flows.shards.running import Shards
from paxcast.models.issuing.issuer import Issuer
from paxcast.models.shards import Runner


def roll_back(first: Night, shards: Shards, files: list[Path], reason: str) -> None:
    """`files` has the version's shards, of which today's may be parts."""
    earlier, count = archive.load(files[0]), first.state.sharding.count
    if len(files) > count:
        raise PaxcastError(
            f"Version {earlier.champion.version} has {len(files)} shards, and the fleet now has {count}. "
            "Choose a later version, or lower forecast.shard_series, run a night, and then roll back."
        )
    restore(first, earlier, reason)
    shards.finish(first, partial(_in_shard, files, reason))


def _in_shard(
    files: list[Path],
    reason: str,
    shard: int,
    state: State,
    panel: Panel,
    settings: DatasetSettings,
    run: Runner,
) -> Night:
    night = last_night(state, panel, settings, run)
    restore(night, archive.load(files[shard * len(files) // panel.shards]), reason)
    return night


def restore(night: Night, earlier: Issuer, reason: str) -> None:
    """Roll back one shard."""
    state = night.state
    if earlier.horizon != state.issuer.horizon or earlier.candidates != state.issuer.candidates:
        raise PaxcastError(
            f"Version {earlier.champion.version} was fitted with another horizon or pool. "
            "Put those settings back in paxcast.toml, run a night, and then roll back."
        )
    state.issuer.champion = realign(earlier.champion, "series", positions(earlier.ids, night.panel.ids))
    night.outcome.actions.append(
        Action(None, "rollback", reason, "applied", model_version=earlier.champion.version)
    )
