"""The Great Expectations suite that every batch passes through, and the Data Docs of its results."""

import html
import os
import re
from dataclasses import dataclass, field
from datetime import datetime, time
from pathlib import Path
from typing import Any, TypeAlias

import great_expectations as gx
import numpy as np
import pandas as pd
from great_expectations.core import RunIdentifier
from great_expectations.data_context.types import base as gx_config
from great_expectations.data_context.types.resource_identifiers import (
    ExpectationSuiteIdentifier,
    ValidationResultIdentifier,
)
from great_expectations.exceptions.exceptions import ExpectationNotFoundError
from great_expectations.expectations.registry import get_expectation_impl

from paxcast.data import limits
from paxcast.data.errors import PaxcastError
from paxcast.data.ingest.data_docs import OFFLINE_SITE
from paxcast.data.ingest.receipt import Check
from paxcast.data.reading.rows import KNOWN
from paxcast.data.settings import Expectation

_KEPT_RESULTS = 30
_LONG = ("unexpected_index_list", "unexpected_index_query")
_DATES = ("ds", "booked_on", "cancelled_on", "as_of", "cutoff")
_NANOSECOND_SPAN = np.array(["1700-01-01", "2200-01-01"], dtype="datetime64[D]")
_MEASURES = {"y": "the value", "guests": "guests", "bookings": "bookings", "capacity": "the capacity"}


@dataclass(frozen=True)
class Rule:
    """An expectation, what to say of a row that fails it, and what then happens."""

    expectation: Any
    reason: str
    on_failure: str = "reject"

    @property
    def columns(self) -> tuple[str, ...]:
        """The column, or the pair of columns, that a built-in rule judges."""
        names = (getattr(self.expectation, key, None) for key in ("column", "column_A", "column_B"))
        return tuple(filter(None, names))


Broken: TypeAlias = list[tuple[Rule, list[int] | None]]


@dataclass
class Validation:
    """The suites run on one file."""

    file: str
    checks: list[Check] = field(default_factory=list)
    _results: list[tuple[Any, Any]] = field(default_factory=list)

    def run(
        self, name: str, frame: pd.DataFrame, rules: list[Rule], whole: pd.DataFrame | None = None
    ) -> Broken:
        """Return the rules that `frame` breaks, each with the index of the rows to blame, if rows are.

        Where `frame` stands for the rows of a `whole`, the results give their shares of those.
        """
        asset = _context().data_sources.add_pandas("paxcast").add_dataframe_asset("file")
        batch = asset.add_batch_definition_whole_dataframe("whole").get_batch({"dataframe": _typed(frame)})
        for at, rule in enumerate(rules):
            rule.expectation.meta = {"rule": at}
        suite = gx.ExpectationSuite(name, [rule.expectation for rule in rules])
        outcome = batch.validate(suite, result_format={"result_format": "COMPLETE"})
        broken = []
        for result in sorted(outcome.results, key=lambda result: result.expectation_config.meta["rule"]):
            config = result.expectation_config
            rule = rules[config.meta["rule"]]
            if not result.success and not result.result:
                problem = re.search(r"'exception_message': (.*?), 'raised", str(result.exception_info))
                raise PaxcastError(
                    f"The expectation {config.type} could not run ({problem and problem[1]}). "
                    "Check its kwargs in the setting `expectations`."
                )
            if not result.success:
                broken.append((rule, result.result.get("unexpected_index_list")))
            if whole is not None:
                result.result |= _shares(result.result, whole, rule)
            count = result.result.get("unexpected_count")
            observed = (
                str(result.result.get("observed_value"))[:200] if count is None else f"{count:,} failing"
            )
            column = str(config.kwargs.get("column") or config.kwargs.get("column_A") or "")
            description = rule.expectation.description or config.type
            self.checks.append(Check(config.type, column, description, bool(result.success), observed))
            # The tables of the Data Docs print a file's values unescaped.
            result.result = _escaped({key: part for key, part in result.result.items() if key not in _LONG})
        self._results.append((suite, outcome))
        return broken

    def adopt(self, other: "Validation") -> None:
        """Count another's results among these."""
        self.checks += other.checks
        self._results += other._results

    def publish(self, folder: Path) -> Path:
        """Add the results to the Data Docs in `folder`, which keep the latest few, and return their index."""
        context = _context(folder)
        run = RunIdentifier(run_name=re.sub(r"[^\w.-]+", "_", self.file, flags=re.ASCII).strip(".")[:80])
        pages: list[Any] = []
        for suite, outcome in self._results:
            context.suites.add_or_update(suite)
            outcome.meta["run_id"] = run
            page = ValidationResultIdentifier(ExpectationSuiteIdentifier(suite.name), run, "file")
            context.validation_results_store.set(page, outcome)
            pages += [ExpectationSuiteIdentifier(suite.name), page]
        stored = sorted(context.validation_results_store.list_keys(), key=lambda page: page.run_id.run_time)
        for page in stored[:-_KEPT_RESULTS]:
            context.validation_results_store.remove_key(page)
        context.build_data_docs(resource_identifiers=pages)
        return folder / "index.html"


def row_rules(columns: list[str]) -> list[Rule]:
    """List the built-in rules for a batch with these columns."""
    first, last = (datetime.combine(day, time()) for day in (limits.FIRST_DATE, limits.LAST_DATE))
    rules = [
        Rule(_expect("column_values_to_be_null", column="fault", description="Every cell can be read"), "")
    ]
    for name in columns:
        if name in _DATES:
            span = f"{limits.FIRST_DATE.year} to {limits.LAST_DATE.year}"
            rules.append(_between(name, first, last, f"{name} is in {span}", f"{name} is outside {span}"))
        elif name in _MEASURES:
            rules.append(_between(name, 0, None, f"{name} is not negative", f"{_MEASURES[name]} is negative"))
        if name in _MEASURES or name == "forecast" or name.startswith(KNOWN):
            reason = f"{_MEASURES.get(name, name)} is beyond {limits.VALUE:g}"
            rules.append(_between(name, -limits.VALUE, limits.VALUE, f"{name} is of a real size", reason))
    for later, earlier, or_equal, reason in (
        ("ds", "booked_on", True, "booked after the day of travel"),
        ("cancelled_on", "booked_on", True, "cancelled before it was booked"),
        ("ds", "cutoff", False, "the day forecast is not after the cutoff"),
    ):
        if later in columns and earlier in columns:
            ordered = _expect(
                "column_pair_values_a_to_be_greater_than_b",
                column_A=later,
                column_B=earlier,
                or_equal=or_equal,
                ignore_row_if="either_value_is_missing",
                description=f"{later} follows {earlier}",
            )
            rules.append(Rule(ordered, reason))
    return rules


def own_rules(columns: list[str], own: tuple[Expectation, ...]) -> list[Rule]:
    """List the user's rules for a batch with these columns."""
    return [_own_rule(wish) for wish in own if set(columns_of(wish)) <= set(columns)]


def columns_of(wish: Expectation) -> list[str]:
    """Name the columns that an expectation needs."""
    single = [wish.kwargs[key] for key in ("column", "column_A", "column_B") if key in wish.kwargs]
    return [*single, *wish.kwargs.get("column_list", ())]


def holds(column: str, description: str) -> Rule:
    """Make a rule that warns where a column of flags is false."""
    expectation = _expect(
        "column_values_to_be_in_set", column=column, value_set=[True], description=description
    )
    return Rule(expectation, column, "warn")


def _expect(name: str, **kwargs: Any) -> Any:
    return get_expectation_impl(f"expect_{name}")(**kwargs)


def _between(column: str, low: Any, high: Any, description: str, reason: str) -> Rule:
    description = re.sub(r"[^\w :]", "_", description)
    return Rule(
        _expect(
            "column_values_to_be_between",
            column=column,
            min_value=low,
            max_value=high,
            description=description,
        ),
        reason,
    )


def _own_rule(wish: Expectation) -> Rule:
    name = re.sub(r"(?<=[a-zA-Z])(?=[A-Z])", "_", wish.name).lower()
    kwargs = dict(wish.kwargs)
    try:
        if kwargs.get("column") in _DATES:
            bounds = kwargs.keys() & {"min_value", "max_value"}
            kwargs |= {bound: pd.Timestamp(kwargs[bound]).to_pydatetime() for bound in bounds}
        expectation = get_expectation_impl(name)(**kwargs)
    except ExpectationNotFoundError:
        raise PaxcastError(
            f"Great Expectations has no expectation {wish.name!r}. In the setting `expectations`, "
            "use a name such as expect_column_values_to_be_between."
        ) from None
    except (ValueError, TypeError) as error:
        problem = " ".join(str(error).split())
        raise PaxcastError(f"Correct the kwargs of {name} in the setting `expectations`: {problem}") from None
    arguments = ", ".join(f"{key}={value}" for key, value in wish.kwargs.items())
    return Rule(expectation, f"fails {name}({arguments[:200]})", wish.on_failure)


def _typed(frame: pd.DataFrame) -> pd.DataFrame:
    """Use the types Great Expectations is quick with: it checks dates one by one unless in nanoseconds."""
    columns: dict[Any, Any] = dict(frame.items())
    for name, column in columns.items():
        if column.dtype.kind == "M":
            columns[name] = np.clip(column.to_numpy(), *_NANOSECOND_SPAN).astype("datetime64[ns]")
        elif isinstance(column.dtype, pd.StringDtype):
            columns[name] = column.to_numpy(object, na_value=None)
    return pd.DataFrame(columns, frame.index, copy=False)


def _shares(result: dict[str, Any], whole: pd.DataFrame, rule: Rule) -> dict[str, float]:
    rows, failing, missing = len(whole), result["unexpected_count"], 0
    if "missing_count" in result:
        missing = int(np.any([whole[name].isna() for name in rule.columns], axis=0).sum())
    shares = {
        "element_count": rows,
        "missing_count": missing,
        "missing_percent": 100 * missing / rows,
        "unexpected_percent_total": 100 * failing / rows,
    }
    shares |= dict.fromkeys(
        ("unexpected_percent", "unexpected_percent_nonmissing"), 100 * failing / max(rows - missing, 1)
    )
    return {key: share for key, share in shares.items() if key in result}


def _context(docs: Path | None = None) -> Any:
    os.environ.setdefault("GX_ANALYTICS_ENABLED", "false")
    config: Any = gx_config.DataContextConfig(
        store_backend_defaults=gx_config.InMemoryStoreBackendDefaults(init_temp_docs_sites=False),
        analytics_enabled=False,
        progress_bars=gx_config.ProgressBarsConfig(globally=False),
    )
    if docs:

        def on_disk(folder: Path) -> dict[str, str]:
            return {"class_name": "TupleFilesystemStoreBackend", "base_directory": str(folder.resolve())}

        for store in (config.validation_results_store_name, config.expectations_store_name):
            config.stores[store]["store_backend"] = on_disk(docs.with_name(f".{docs.name}") / store)
        site = {"class_name": "SiteBuilder", "show_how_to_buttons": False, "store_backend": on_disk(docs)}
        config.data_docs_sites = {"paxcast": site | OFFLINE_SITE}
    return gx.get_context(project_config=config, mode="ephemeral")


def _escaped(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _escaped(part) for key, part in value.items()}
    if isinstance(value, list | tuple):
        return [_escaped(part) for part in value[:20]]
    return html.escape(value) if isinstance(value, str) else value
