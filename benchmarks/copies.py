"""Making a fitted workspace several times as large, to time its nights without a first fit of hours.

Each new series is a copy of an old one, with its actuals and all that the state has learned of it.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.processes import paxcast
from paxcast import Workspace
from paxcast.data.state import archive
from paxcast.data.state.axes import positions, realign
from paxcast.flows.engine import shard_states
from paxcast.flows.engine.sharding import Sharding
from paxcast.flows.engine.state import State
from paxcast.flows.workspace.checkpoint import read_checkpoint
from paxcast.flows.workspace.home import Home


def multiply(home: Path, times: int) -> pd.Series:
    """Enlarge the workspace. Return, by the id of every series, the id of the one that it copies."""
    dataset = Home.open(home).dataset()
    checkpoint, root = read_checkpoint(dataset), dataset.folder("state")
    first = archive.load(checkpoint.state_file(dataset))
    old, actuals = first.sharding, Workspace(home).table("actuals").astype({"unique_id": "category"})
    originals = actuals["unique_id"].cat.categories.to_numpy()
    ids = np.sort(np.concatenate([originals, *(originals + f"-{copy}" for copy in range(1, times))]))
    new = old.resized(len(ids), dataset.settings.forecast.shard_series, {})
    places, folder, sources = new.of(ids), shard_states.new_folder(root), pd.Series(ids.copy(), ids)
    for shard in reversed(range(new.count)):
        parent, own = shard * old.count // new.count, ids[places == shard]
        whole = shard_states.load(root, old, parent) if parent else first
        rows = positions(whole.issuer.ids, own)
        rows = np.where(rows >= 0, rows, np.arange(len(own)) % len(whole.issuer.ids))
        sources[own], state = whole.issuer.ids[rows], _copied(whole, rows, own)
        state.sharding = Sharding() if shard else replace(new, folder=folder.name)
        archive.save(
            state, shard_states.state_file(folder, shard) if shard else checkpoint.state_file(dataset)
        )
    with dataset.home.store.transaction() as db:
        checkpoint.model_copy(update={"shards": folder.name}).write(db, dataset)
    for copy in range(1, times):
        file = home / "copies.parquet"
        copied(actuals, sources[originals + f"-{copy}"]).to_parquet(file, index=False)
        paxcast("ingest", file, "--home", home)
        file.unlink()
    return sources


def copied(rows: pd.DataFrame, sources: pd.Series) -> pd.DataFrame:
    """Give each series in the index of `sources` the rows of the one that it copies."""
    names = pd.DataFrame({"copy": sources.index.astype("category"), "unique_id": sources.to_numpy()})
    joined = names.astype({"unique_id": rows["unique_id"].dtype}).merge(rows)
    return joined.drop(columns="unique_id").rename(columns={"copy": "unique_id"})


def _copied(whole: State, rows: np.ndarray, ids: np.ndarray) -> State:
    state = realign(whole, "series", rows)
    structural = state.issuer.champion.pool.models["structural"]
    fitted = structural.seasonality
    at = positions(fitted.ids, state.issuer.ids)
    # The last row is the fleet's.
    at = np.append(at, -1)
    own = {name: getattr(fitted, name)[at] for name in ("harmonics", "sizes", "noise")}
    structural.seasonality = replace(fitted, ids=ids, **own)
    state.issuer.ids, state.incidents = ids, state.incidents.about(set(ids).__contains__)
    return state
