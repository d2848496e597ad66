"""Giving a workspace sources and sinks, and a database the rows to pull."""

import sqlalchemy as sa
import tomlkit

from paxcast.flows.connectors import sources
from paxcast.flows.results.summary import Summary
from paxcast.flows.workspace.home import Home

DAILY = "SELECT route, day, passengers FROM sales WHERE day >= :since"


def connect(workspace, **tables):
    """Set `sources` or `sinks` for the workspace's first dataset."""
    file = workspace.folder / "paxcast.toml"
    document = tomlkit.parse(file.read_text(encoding="utf-8")).unwrap()
    next(iter(document["datasets"].values())).update(tables)
    file.write_text(tomlkit.dumps(document), encoding="utf-8")


def pull(workspace):
    """Pull every source, without the night that would follow."""
    dataset, summary = Home.open(workspace.folder).dataset(), Summary("")
    for name in dataset.settings.sources:
        sources.pull(dataset, name, summary)
    return summary


def sell(url, frame):
    """Add a frame of `unique_id`, `ds` and `y` to the table `sales`."""
    rows = frame.assign(ds=frame["ds"].dt.date).set_axis(["route", "day", "passengers"], axis=1)
    rows.to_sql("sales", sa.create_engine(url, poolclass=sa.NullPool), if_exists="append", index=False)


def actuals(workspace):
    return {(name, str(day.date())): y for name, day, y in workspace.table("actuals").to_numpy()}
