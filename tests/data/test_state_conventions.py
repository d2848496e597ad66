"""Named axes, the archive, the draws and the panel's cutoff."""

import io
from dataclasses import dataclass

import numpy as np
import pytest
from scipy.stats import kstest

from paxcast.data import draws
from paxcast.data.errors import PaxcastError
from paxcast.data.state import archive, storable
from paxcast.data.state.axes import assign, axes, positions, realign
from tests.fleets import START, fleet, with_bookings


@storable.stored("test_sample")
@dataclass
class Sample:
    counts: np.ndarray = axes("lead", "series", fill=-1)
    other: object = None


def test_realign_follows_the_axis_into_nested_state():
    inner = Sample(np.array([[1, 2]]))
    moved = realign(Sample(np.array([[3, 4]]), {"a": [inner]}), "series", positions("xy", "ynx"))
    assert moved.counts.tolist() == [[4, -1, 3]]
    assert moved.other["a"][0].counts.tolist() == [[2, -1, 1]]
    assert inner.counts.tolist() == [[1, 2]]


def test_assign_overwrites_only_the_rows():
    state = Sample(np.array([[1, 2, 3]]))
    assign(state, np.array([2]), Sample(np.array([[9]])))
    assert state.counts.tolist() == [[1, 2, 9]]


def test_the_archive_keeps_values_and_types():
    other = {1: (b"\x00", "臺北", None), "nan": [float("inf"), True]}
    file = io.BytesIO()
    archive.save(Sample(np.array([[1.5]], dtype=np.float16), other), file)
    file.seek(0)
    loaded = archive.load(file)
    assert (loaded.other, loaded.counts.dtype) == (other, np.float16)


@pytest.mark.parametrize("shape", [(1,), (0, 3), (2, 3), (20, 3)])
def test_the_archive_keeps_arrays_of_any_size_to_the_bit(shape):
    values = np.resize([0.1, np.nan, -np.inf, -0.0], shape)
    arrays = [values.astype(np.float16), values.T, values > 0, np.full(shape, 2**64 - 1, np.uint64)]
    archive.save(arrays, file := io.BytesIO())
    file.seek(0)
    for loaded, saved in zip(archive.load(file), arrays, strict=True):
        assert (loaded.dtype, loaded.shape, loaded.tobytes()) == (saved.dtype, saved.shape, saved.tobytes())


@pytest.mark.parametrize("rows", [3, 30_000])
def test_the_archive_keeps_arrays_of_any_layout(tmp_path, rows):
    grid = np.arange(rows * 6.0).reshape(rows, 6)
    arrays = [grid.T, grid[::2, 1:], grid[::-1, 0], np.broadcast_to(grid[0], grid.shape), np.array(True)]
    arrays += [grid.astype(">i4"), grid.astype("datetime64[D]"), *grid[:300]]
    archive.save(arrays, tmp_path / "state.npz")
    for read, written in zip(archive.load(tmp_path / "state.npz"), arrays, strict=True):
        np.testing.assert_array_equal(read, written, strict=True)


def test_a_later_release_can_add_rename_and_drop_fields(monkeypatch, tmp_path):
    archive.save([Sample(np.array([[1, 2]]), "dropped")], tmp_path / "old.npz")
    monkeypatch.delitem(storable.CLASSES, "test_sample")

    def upgrade(fields):
        if "counts" in fields:
            fields["totals"] = fields.pop("counts")
        fields.pop("other", None)
        fields.setdefault("trend", np.zeros_like(fields["totals"]))

    with monkeypatch.context() as later:
        for table in ("CLASSES", "_UPGRADES"):
            later.setattr(storable, table, dict(getattr(storable, table)))

        @storable.stored("test_sample", upgrade)
        @dataclass
        class Later:
            totals: np.ndarray
            trend: np.ndarray
            added: int = 7

        archive.save(archive.load(tmp_path / "old.npz"), tmp_path / "new.npz")
        [state] = archive.load(tmp_path / "new.npz")
        assert (state.totals.tolist(), state.trend.tolist(), state.added) == ([[1, 2]], [[0, 0]], 7)

    with pytest.raises(PaxcastError, match=r"holds a 'test_sample'.*Upgrade paxcast"):
        archive.load(tmp_path / "new.npz")
    monkeypatch.undo()
    with pytest.raises(PaxcastError, match=r"field 'added'.*Upgrade paxcast"):
        archive.load(tmp_path / "new.npz")


@pytest.mark.parametrize("kept", [None, 0, -40])
def test_a_missing_or_cut_archive_is_a_plain_error(tmp_path, kept):
    file, whole = tmp_path / "state.npz", io.BytesIO()
    archive.save(np.arange(9), whole)
    if kept is not None:
        file.write_bytes(whole.getvalue()[:kept])
    with pytest.raises(PaxcastError, match=r"state\.npz is missing or damaged"):
        archive.load(file)


def test_one_changed_bit_of_an_archive_is_found(tmp_path):
    archive.save(np.zeros(100_000), file := tmp_path / "state.npz")
    content = bytearray(file.read_bytes())
    content[len(content) // 2] ^= 1
    file.write_bytes(content)
    with pytest.raises(PaxcastError, match="damaged"):
        archive.load(file)


@pytest.mark.parametrize("write", [np.savez, np.savez_compressed])
def test_an_archive_that_numpy_wrote_gives_arrays_fit_for_the_kernels(tmp_path, write):
    saved = [np.ones(3, bool), np.arange(5.0), np.arange(20_000.0)]
    archive.save(saved, tmp_path / "ours.npz")
    with np.load(tmp_path / "ours.npz") as entries:
        write(tmp_path / "theirs.npz", **entries)
    for read, written in zip(archive.load(tmp_path / "theirs.npz"), saved, strict=True):
        np.testing.assert_array_equal(read, written, strict=True)
        assert read.flags.aligned and read.flags.writeable
        assert read.base is None or read.base.nbytes < read.nbytes + 200


def test_the_archive_refuses_what_it_would_have_to_pickle():
    with pytest.raises(TypeError, match="@stored"):
        archive.save(Sample(np.zeros((1, 1)), object()), io.BytesIO())


def test_draws_are_uniform_and_independent_of_the_rest_of_the_fleet():
    names = [str(number) for number in range(5000)]
    today, tomorrow = (draws.uniform(draws.keys_of(names), day, 0, "test") for day in (100, 101))
    assert kstest(today, "uniform").pvalue > 0.05
    assert abs(np.corrcoef(today, tomorrow)[0, 1]) < 0.04
    assert draws.uniform(draws.keys_of(["7"]), 100, 0, "test")[0] == today[7]


def test_a_panel_hides_later_actuals_series_and_bookings():
    panel = with_bookings(fleet())
    panel.y[1, :150] = np.nan
    cutoff = START + 100
    past = panel.until(cutoff, days=60)
    assert (past.start, past.cutoff) == (cutoff - 59, cutoff)
    assert past.ids.tolist() == ["route 000", "route 002", "route 003"]
    day = np.array(cutoff + 5)
    np.testing.assert_array_equal(
        past.bookings.lookup(day, day), panel.bookings.lookup(day, np.array(cutoff))[[0, 2, 3]]
    )
