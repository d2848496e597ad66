"""Running shards on this machine's cores."""

import shutil
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import joblib
from threadpoolctl import threadpool_limits

from paxcast.data import archive
from paxcast.flows import files
from paxcast.flows.operating_settings import ComputeSettings
from paxcast.flows.progress import Progress, unwatched
from paxcast.models.shards import Job, Runner, in_turn

_LONG_FIT_SHARDS = 4
"""Fewer are fitted sooner than a worker process can import the models."""


@contextmanager
def runner(
    settings: ComputeSettings, scratch: Path | None, progress: Progress = unwatched
) -> Iterator[Runner]:
    """Yield a runner that forecasts in threads and fits in processes, each held to one core.

    The shards of a long fit are kept in `scratch` until the block ends without an error, so that a fit that
    was interrupted resumes.
    """
    workers = settings.workers or joblib.cpu_count()

    def run(job: Job) -> Iterator[Any]:
        if not job.fits:
            yield from _in_threads(job, workers)
            return
        long = len(job.shards) >= _LONG_FIT_SHARDS
        progress(job.title, 0, len(job.shards))
        for done, result in enumerate(_in_processes(job, workers, scratch) if long else in_turn(job), 1):
            progress(job.title, done, len(job.shards))
            yield result

    yield run
    if scratch is not None:
        shutil.rmtree(scratch, ignore_errors=True)


def remembered(scratch: Path | None, function: Callable[..., Any], *arguments: Any) -> Any:
    """Call a function, unless its result for these very arguments is already in `scratch`."""
    if scratch is None:
        return function(*arguments)
    file = scratch / f"{joblib.hash((function, arguments))}.npz"
    if file.exists():
        return archive.load(file)
    result = function(*arguments)
    files.save(result, file)
    return result


def _in_threads(job: Job, workers: int) -> Iterable[Any]:
    if min(workers, len(job.shards)) < 2:
        yield from in_turn(job)
        return
    calls = (joblib.delayed(job.function)(*job.arguments(rows)) for rows in job.shards)
    with threadpool_limits(1, user_api="blas"):
        yield from joblib.Parallel(workers, backend="threading", return_as="generator")(calls)


def _in_processes(job: Job, workers: int, scratch: Path | None) -> Iterable[Any]:
    calls = (joblib.delayed(remembered)(scratch, job.function, *job.arguments(rows)) for rows in job.shards)
    with joblib.parallel_config("loky", inner_max_num_threads=1, idle_worker_timeout=20):
        parallel = joblib.Parallel(workers, return_as="generator", batch_size=1, max_nbytes=None)
    yield from parallel(calls)
