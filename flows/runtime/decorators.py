"""`@flow` and `@task`: Prefect's own while a run is recorded, and plain calls otherwise.

So a night is written once, and needs neither Prefect's server nor the seconds that importing Prefect takes.
"""

from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar
from functools import cache, cached_property, partial, wraps
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any, Generic, ParamSpec, TypeVar

from paxcast.data.days import to_date
from paxcast.data.panel import Panel
from paxcast.flows.engine.steps import Night
from paxcast.flows.results.summary import Incomplete, Summary
from paxcast.flows.runtime.caller import Caller, called_by, caller, current
from paxcast.flows.runtime.connection import stop_recording
from paxcast.flows.runtime.events import describe_run
from paxcast.flows.runtime.failures import notifying_failure
from paxcast.flows.runtime.opening import already_open
from paxcast.flows.workspace.home import Home, locate

if TYPE_CHECKING:
    import prefect

_P = ParamSpec("_P")
_R = TypeVar("_R")
_ENTRY_POINTS = "paxcast.flows.orchestration.flows"
_outcome: ContextVar[Future[Summary] | None] = ContextVar("outcome", default=None)
"""How the innermost flow's own function ended, which tells its errors from Prefect's."""


class Operation(Generic[_P]):
    """A function that can run as a Prefect flow. If part of its work fails, it raises `Incomplete`."""

    def __init__(self, function: Callable[_P, Summary], run_name: str) -> None:
        self._function, self._run_name = function, run_name

    def __call__(self, *args: _P.args, **kwargs: _P.kwargs) -> Summary:
        """Do the work exactly once, whether Prefect fails before it, after it or not at all."""
        who, outcome = caller(), Future[Summary]()
        if not who.recorded:
            return self._run(*args, **kwargs)
        token = _outcome.set(outcome)
        try:
            return self.as_flow(*args, **kwargs)
        except Exception as error:
            if outcome.done() and outcome.exception() is error:
                raise
            stop_recording(who, error)
        finally:
            _outcome.reset(token)
        return _finish_run(outcome.result()) if outcome.done() else self._run(*args, **kwargs)

    @cached_property
    def as_flow(self) -> "prefect.Flow[_P, Summary]":
        import prefect

        @wraps(self._function)
        def run(*args: _P.args, **kwargs: _P.kwargs) -> Summary:
            return self._run_in_flow(*args, **kwargs)

        # A deployment finds its flow by this module's name.
        run.__module__ = _ENTRY_POINTS
        name = run.__name__.replace("_", "-")
        return prefect.Flow(run, name=name, flow_run_name=self._run_name, persist_result=False)

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle by name, since Prefect pickles the flow for each task that it sends to Dask."""
        return resolve_name, (f"{self._function.__module__}:{self._function.__name__}",)

    def _run_in_flow(self, *args: _P.args, **kwargs: _P.kwargs) -> Summary:
        outcome = _outcome.get() or Future()
        try:
            with nullcontext() if current.get() else _deployment():
                outcome.set_result(self._run(*args, **kwargs))
        except Exception as error:
            outcome.set_exception(error)
        return outcome.result()

    def _run(self, *args: _P.args, **kwargs: _P.kwargs) -> Summary:
        return _finish_run(self._function(*args, **kwargs))


def _finish_run(summary: Summary) -> Summary:
    """Add the warnings to a flow's summary, show it in the dashboard, and raise if any work failed."""
    who = caller()
    dataset = who.home.dataset(summary.dataset)
    # A subflow's trouble is its parent's to report, once the night is done.
    outermost = not already_open(dataset)
    if outermost:
        summary.warnings = list(dict.fromkeys([*summary.warnings, *who.take_warnings()]))
    if who.recorded:
        try:
            describe_run(dataset, summary)
        except Exception as error:
            stop_recording(who, error)
            return _finish_run(summary)
    if outermost and summary.failures:
        raise Incomplete(summary)
    return summary


def flow(run_name: str = "{dataset}") -> Callable[[Callable[_P, Summary]], Operation[_P]]:
    """Make a function a flow of the same name. `run_name` may quote its parameters."""
    return partial(Operation, run_name=run_name)


def task(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """Make a function a task of the same name. Its runs are also named for the night that they are given."""

    @wraps(function)
    def call(*args: _P.args, **kwargs: _P.kwargs) -> _R:
        who = current.get()
        if who is None or not who.recorded:
            return function(*args, **kwargs)
        from prefect.utilities.annotations import quote

        # Unquoted, Prefect would search the whole state for the results of other tasks.
        result: _R = _prefect_task(function)(*map(quote, args), **{k: quote(v) for k, v in kwargs.items()})
        return result

    return call


@cache
def _prefect_task(function: Callable[..., Any]) -> "prefect.Task[..., Any]":
    import prefect
    from prefect.cache_policies import NO_CACHE

    def run_name(parameters: dict[str, Any]) -> str:
        given = [each.panel if isinstance(each, Night) else each for each in parameters.values()]
        days = [str(to_date(each.last_day)) for each in given if isinstance(each, Panel)]
        return " ".join([*function.__name__.split("_"), *days])

    # Prefect's annotation asks for more of this function than Prefect calls.
    named: Any = run_name
    return prefect.Task(function, task_run_name=named, cache_policy=NO_CACHE, persist_result=False)


@contextmanager
def _deployment() -> Iterator[None]:
    """Act as the caller in a deployment's process, which finds its workspace in PAXCAST_HOME."""
    from prefect import runtime

    given = runtime.flow_run.parameters
    work = "night" if given.get("scheduled") else "repair" if given.get("request") else None
    with (
        notifying_failure(locate(None), given["dataset"], work) if work else nullcontext(),
        called_by(Caller(Home.open(), recorded=True, deployed=runtime.deployment.id is not None)),
    ):
        yield
