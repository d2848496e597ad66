"""The state files of the shards after the first, and splitting or merging them as the fleet changes.

Files are never changed. Each piece of work writes a new folder, which counts once a commit names it.
"""

import copy
import shutil
import uuid
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from paxcast.data import files
from paxcast.data.state import archive
from paxcast.data.state.axes import positions, realign
from paxcast.flows.engine.sharding import Sharding
from paxcast.flows.engine.state import RESHARDED, State
from paxcast.monitoring.incidents import Incidents
from paxcast.monitoring.leaderboard import Leaderboard


def new_folder(root: Path) -> Path:
    """Make a folder with a unique name, so that a worker that outlives a killed run cannot spoil the next."""
    folder = root / uuid.uuid4().hex
    folder.mkdir(parents=True)
    return folder


def remove_folders(root: Path, but: str) -> None:
    """Delete every folder of shard states `but` the committed one."""
    for folder in root.glob("[0-9a-f]" * 32):
        if folder.name != but:
            shutil.rmtree(folder, ignore_errors=True)


def state_file(folder: Path, shard: int) -> Path:
    return folder / f"{shard}.npz"


def version_file(folder: Path, shard: int) -> Path:
    """Return the file in which a shard leaves a new model version for the commit."""
    return folder / f"version-{shard}.npz"


def load(root: Path, sharding: Sharding, shard: int) -> State:
    """Load a shard's state, with the dataset's version numbers."""
    state: State = archive.load(state_file(root / sharding.folder, shard))
    state.versions, state.issuer.champion.version = sharding.versions, sharding.champion
    return state


def change_all(first: State, root: Path, change: Callable[[State], None]) -> None:
    """Make a change that needs no data to the state of every shard."""
    sharding = first.sharding
    change(first)
    if sharding.count == 1:
        return
    folder = new_folder(root)
    for shard in range(1, sharding.count):
        change(state := load(root, sharding, shard))
        files.save(state, state_file(folder, shard))
    first.sharding = replace(sharding, folder=folder.name)


def reshard(first: State, root: Path, wanted: Sharding) -> State:
    """Split or merge the shards into `wanted.count`, and return the first's state."""
    old, folder = first.sharding, new_folder(root)
    wanted = replace(wanted, versions=first.versions, champion=first.issuer.champion.version)
    parent, held = 0, first
    for shard in range(wanted.count):
        source = shard * old.count // wanted.count
        if source != parent:
            parent, held = source, load(root, old, source)
        if wanted.count > old.count:
            state = _part(held, wanted, shard)
            # The shards' leaderboards add up, so only one part keeps the sums so far.
            if shard % (wanted.count // old.count):
                state.leaderboard = Leaderboard()
        else:
            others = range(source + 1, source + old.count // wanted.count)
            state = _merged(held, [load(root, old, other) for other in others])
        state.sharding = Sharding()
        if shard:
            files.save(state, state_file(folder, shard))
        else:
            first = state
    first.sharding = replace(wanted, folder=folder.name) if wanted.count > 1 else Sharding()
    return first


def _part(whole: State, sharding: Sharding, shard: int) -> State:
    """Return one shard's part of a state: what was learned of its series, and a copy of what is shared."""
    rows = np.flatnonzero(sharding.of(whole.issuer.ids) == shard)
    part = copy.deepcopy(realign(replace(whole, aggregates=None, direct=None), "series", rows))
    part.incidents = part.incidents.about(lambda name: sharding.of([name])[0] == shard)
    part.past_errors.fitted = None
    return part


def _merged(first: State, others: list[State]) -> State:
    """Merge the shards' incidents and unscored forecasts into a state that asks for a new first fit."""
    states = [first, *others]
    ids = np.unique(np.concatenate([state.issuer.ids for state in states]))
    merged, *rest = (
        realign(replace(state, direct=None), "series", positions(state.issuer.ids, ids)) for state in states
    )
    merged.issuer.ids, merged.model_spec = ids, RESHARDED
    for state in rest:
        merged.superseded += [*state.superseded, state.pending.between(state.first_cutoff, state.cutoff)]
    merged.incidents = Incidents.of_shards([state.incidents for state in states])
    return merged
