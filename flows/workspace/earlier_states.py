"""The states of the last nights, kept in undo/ so that going back to one needs no new fit.

A state is kept by giving its files a second name before its successor deletes them, which takes no time.
"""

import shutil
from dataclasses import replace

from paxcast.data import files
from paxcast.data.state import archive
from paxcast.flows.engine import shard_states
from paxcast.flows.engine.state import State
from paxcast.flows.workspace.checkpoint import Checkpoint
from paxcast.flows.workspace.home import Dataset


def keep(dataset: Dataset, last: Checkpoint | None, cutoff: int) -> list[Checkpoint]:
    """Keep the `last` state if a later night replaces it. Return the states that retention then allows."""
    if last is None or last.cutoff == cutoff or last.awaits_fit:
        return last.earlier if last else []
    retention, live = dataset.home.configuration.retention, last.state_files(dataset)
    for file, kept in zip(live, last.kept_files(dataset), strict=True):
        files.mirror(file, kept)
    size = sum(file.stat().st_size for file in live)
    states = [*last.earlier, last.model_copy(update={"earlier": [], "size": size})][-retention.undo_nights :]
    while len(states) > 1 and sum(state.size for state in states) > retention.undo_megabytes * 1e6:
        states.pop(0)
    return states


def remove_others(dataset: Dataset, checkpoint: Checkpoint | None) -> None:
    """Delete the kept states that the checkpoint does not list."""
    listed = {str(state.commits) for state in checkpoint.earlier} if checkpoint else set()
    for folder in dataset.folder("undo").glob("[0-9]*"):
        if folder.name.isdigit() and folder.name not in listed:
            shutil.rmtree(folder, ignore_errors=True)


def load(dataset: Dataset, kept: Checkpoint) -> State:
    """Load a kept state, with its other shards in a new folder, which counts once a commit names it."""
    first, *others = kept.kept_files(dataset)
    state: State = archive.load(first)
    if others:
        folder = shard_states.new_folder(dataset.folder("state"))
        for shard, file in enumerate(others, 1):
            files.mirror(file, shard_states.state_file(folder, shard))
        state.sharding = replace(state.sharding, folder=folder.name)
    return state
