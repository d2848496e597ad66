"""Running jobs on this machine's cores, or on Dask. A job's parts are chunks of series, or whole shards."""

import logging
import shutil
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import cache, partial
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

import joblib
from joblib.externals.loky import ProcessPoolExecutor
from threadpoolctl import threadpool_limits

from paxcast.data import files, progress
from paxcast.data.errors import PaxcastError
from paxcast.data.state import archive
from paxcast.flows.runtime.caller import collecting_warnings
from paxcast.flows.settings.operating import ComputeSettings
from paxcast.models.chunks import Job, Runner, in_turn

if TYPE_CHECKING:
    from paxcast.flows.runtime.cluster import Cluster

_Execute = Callable[[Iterable[Callable[[], Any]]], Iterator[Any]]
_LONG_FIT_SERIES = 128
"""Series that make a fit long. Fewer are fitted sooner than a worker process can import the models."""
_MOST_THREADS = 3
"""The most shards to run in threads. Part of a night holds the GIL, so more cores are given processes."""


@contextmanager
def runner(settings: ComputeSettings, scratch: Path | None) -> Iterator[Runner]:
    """Yield a runner that forecasts in threads and fits in processes, each held to one core; or uses Dask.

    The chunks of a long fit are kept in `scratch` until the block ends without an error, so that a fit that
    was interrupted resumes.
    """
    workers = settings.workers or joblib.cpu_count()
    if settings.dask and find_spec("prefect_dask") is None:
        raise PaxcastError('compute.dask needs paxcast[dask]. In the checkout, run pip install ".[dask]".')
    in_threads = partial(_in_threads, workers)
    in_processes = partial(_with_logs, partial(_in_processes, workers))

    @cache
    def cluster(address: str) -> "Cluster":
        from paxcast.flows.runtime.cluster import Cluster

        return Cluster(address, workers, stack)

    def run_shards(job: Job, folder: Path) -> Iterable[Any]:
        one_core = _calls(job, partial(_on_one_core, scratch))
        if settings.dask and cluster(settings.dask).reaches(folder):
            return _with_logs(partial(cluster(settings.dask).results, job.title), one_core)
        # Too few shards to fill the cores take turns, and each spreads its own jobs.
        if settings.dask or not 1 < workers <= len(job.chunks):
            return _one_by_one(_calls(job, run))
        return (in_processes if job.fits or workers > _MOST_THREADS else in_threads)(one_core)

    def run_chunks(job: Job) -> Iterable[Any]:
        execute: _Execute
        if settings.dask and len(job.chunks) > 1:
            execute = partial(_with_logs, partial(cluster(settings.dask).results, job.title))
        elif _is_long_fit(job) and len(job.chunks) > 1:
            execute = in_processes
        elif not job.fits and min(workers, len(job.chunks)) > 1:
            execute = in_threads
        else:
            return in_turn(job)
        return _resumed(job, execute, scratch) if job.fits and scratch else execute(_calls(job))

    def run(job: Job) -> Iterator[Any]:
        if not (job.fits or job.folder):
            yield from run_chunks(job)
            return
        with progress.step(job.title, len(job.chunks)) as advance:
            for done, result in enumerate(run_shards(job, job.folder) if job.folder else run_chunks(job), 1):
                advance(done)
                yield result

    # The matrices are small. A second thread gains nothing on them, and waits long for a core that is busy.
    with ExitStack() as stack, threadpool_limits(1, user_api="blas"):
        yield run
    if scratch is not None:
        shutil.rmtree(scratch, ignore_errors=True)


@contextmanager
def beside(
    settings: ComputeSettings, calls: Sequence[Callable[[ComputeSettings], Any]]
) -> Iterator[tuple[ComputeSettings, Iterator[Any]]]:
    """Run long calls in other processes during the block. Yield its share of the cores, and their results.

    With one core, or with Dask, they run in this process as their results are asked for.
    """
    workers = settings.workers or joblib.cpu_count()
    if settings.dask or workers == 1 or not calls:
        yield settings, (call(settings) for call in calls)
        return
    share = settings.model_copy(update={"workers": max(workers // (len(calls) + 1), 1)})
    limits = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), str(share.workers))
    # Not joblib's shared processes, which a long fit within the block would wait for.
    processes = ProcessPoolExecutor(min(workers, len(calls)), env=limits)
    try:
        started = [processes.submit(_call_and_collect, partial(call, share)) for call in calls]
        with threadpool_limits(share.workers):
            yield share, _logged(each.result() for each in started)
    finally:
        processes.shutdown(kill_workers=True)


def _calls(job: Job, *more: Any) -> Iterator[Callable[[], Any]]:
    """Yield a call for each part of a job, with `more` arguments after its own."""
    return (partial(job.function, *job.arguments(rows), *more) for rows in job.chunks)


def _is_long_fit(job: Job) -> bool:
    return job.fits and sum(map(len, job.chunks)) >= _LONG_FIT_SERIES


def _on_one_core(scratch: Path | None, job: Job) -> Iterable[Any]:
    """Run a job of a shard that has one core to itself."""
    return _resumed(job, _one_by_one, scratch) if _is_long_fit(job) and scratch else in_turn(job)


def _one_by_one(calls: Iterable[Callable[[], Any]]) -> Iterator[Any]:
    return (call() for call in calls)


def _resumed(job: Job, execute: _Execute, scratch: Path) -> Iterator[Any]:
    """Run only the chunks whose result for these very arguments is not yet in `scratch`."""
    kept = [scratch / f"{joblib.hash((job.function, job.arguments(rows)))}.npz" for rows in job.chunks]
    missing = {file: rows for file, rows in zip(kept, job.chunks, strict=True) if not file.exists()}
    fresh = execute(partial(job.function, *job.arguments(rows)) for rows in missing.values())
    for file in kept:
        if file in missing:
            files.save(next(fresh), file)
        yield archive.load(file)
    # joblib warns of a generator that is dropped before its end.
    yield from fresh


def _in_threads(workers: int, calls: Iterable[Callable[[], Any]]) -> Iterator[Any]:
    parallel = joblib.Parallel(workers, backend="threading", return_as="generator", pre_dispatch="n_jobs")
    yield from parallel(joblib.delayed(call)() for call in calls)


def _with_logs(execute: _Execute, calls: Iterable[Callable[[], Any]]) -> Iterator[Any]:
    return _logged(execute(partial(_call_and_collect, call) for call in calls))


def _logged(results: Iterable[tuple[Any, list[str]]]) -> Iterator[Any]:
    """Log here the warnings that calls logged in other processes, where nobody would see them."""
    for result, warnings in results:
        for warning in warnings:
            logging.getLogger(__name__).warning("%s", warning)
        yield result


def _call_and_collect(call: Callable[[], Any]) -> tuple[Any, list[str]]:
    warnings: list[str] = []
    with collecting_warnings(warnings):
        return call(), warnings


def _in_processes(workers: int, calls: Iterable[Callable[[], Any]]) -> Iterator[Any]:
    with joblib.parallel_config("loky", inner_max_num_threads=1, idle_worker_timeout=20):
        parallel = joblib.Parallel(workers, return_as="generator", batch_size=1, max_nbytes=None)
    yield from parallel(joblib.delayed(call)() for call in calls)
