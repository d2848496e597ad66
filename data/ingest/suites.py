"""Running rules as a Great Expectations suite, and the Data Docs of the results.

Only this module imports Great Expectations.
"""

import html
import os
import re
from pathlib import Path
from typing import Any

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
from great_expectations.render.view.view import DefaultJinjaPageView
from jinja2 import ChoiceLoader, PackageLoader

from paxcast.data.errors import PaxcastError
from paxcast.data.ingest.receipt import Check
from paxcast.data.ingest.validation import DATES, Broken, Counter, Counts, Rule, snake_case

_KEPT_RESULTS = 30
_LONG = ("unexpected_index_list", "unexpected_index_query")
_NANOSECOND_SPAN = np.array(["1700-01-01", "2200-01-01"], dtype="datetime64[D]")
_VIEW: dict[str, Any] = {"view": {"module_name": __name__, "class_name": "OfflineView"}}
_OFFLINE_SITE = {
    "site_index_builder": {"class_name": "DefaultSiteIndexBuilder"} | _VIEW,
    "site_section_builders": dict.fromkeys(("expectations", "validations"), _VIEW),
}


def run(
    name: str, frame: pd.DataFrame, rules: list[Rule], count_all: Counter | None
) -> tuple[Broken, list[Check], tuple[Any, Any]]:
    """Validate a frame. See `Validation.run`."""
    asset = _context().data_sources.add_pandas("paxcast").add_dataframe_asset("file")
    batch = asset.add_batch_definition_whole_dataframe("whole").get_batch({"dataframe": _typed(frame)})
    expectations = [_expectation(rule) for rule in rules]
    for at, expectation in enumerate(expectations):
        expectation.meta = {"rule": at}
    suite = gx.ExpectationSuite(name, expectations)
    outcome = batch.validate(suite, result_format={"result_format": "COMPLETE"})
    broken: Broken = []
    checks = []
    for result in sorted(outcome.results, key=lambda result: result.expectation_config.meta["rule"]):
        config = result.expectation_config
        rule = rules[config.meta["rule"]]
        if not result.success and not result.result:
            problem = re.search(r"'exception_message': (.*?), 'raised", str(result.exception_info))
            raise PaxcastError(
                f"The expectation {config.type} could not run ({problem and problem[1]}). "
                "Check its kwargs in the setting `expectations`."
            )
        index = None if result.success else result.result.get("unexpected_index_list")
        index = None if index is None else np.array(index, np.int32)
        if not result.success:
            broken.append((rule, index))
        if count_all:
            result.result |= _shares(result.result, count_all(rule, index))
        count = result.result.get("unexpected_count")
        observed = str(result.result.get("observed_value"))[:200] if count is None else f"{count:,} failing"
        column = str(config.kwargs.get("column") or config.kwargs.get("column_A") or "")
        description = expectations[config.meta["rule"]].description or config.type
        checks.append(Check(config.type, column, description, bool(result.success), observed))
        # The tables of the Data Docs print a file's values unescaped.
        result.result = _escaped({key: part for key, part in result.result.items() if key not in _LONG})
    return broken, checks, (suite, outcome)


def publish(file: str, pages: list[tuple[Any, Any]], folder: Path) -> None:
    """Add a file's results to the Data Docs in `folder`, which keep the latest few."""
    context = _context(folder)
    run = RunIdentifier(run_name=re.sub(r"[^\w.-]+", "_", file, flags=re.ASCII).strip(".")[:80])
    added: list[Any] = []
    for suite, outcome in pages:
        context.suites.add_or_update(suite)
        outcome.meta["run_id"] = run
        key = ValidationResultIdentifier(ExpectationSuiteIdentifier(suite.name), run, "file")
        context.validation_results_store.set(key, outcome)
        added += [ExpectationSuiteIdentifier(suite.name), key]
    stored = sorted(context.validation_results_store.list_keys(), key=lambda key: key.run_id.run_time)
    for key in stored[:-_KEPT_RESULTS]:
        context.validation_results_store.remove_key(key)
    context.build_data_docs(resource_identifiers=added)
    # Great Expectations removes an old result's files, and leaves their folders.
    for root in (folder, _store_folder(folder)):
        for path in sorted(root.glob("**/"), reverse=True):
            if not any(path.iterdir()):
                path.rmdir()


def _store_folder(docs: Path) -> Path:
    return docs.with_name(f".{docs.name}")


def _expectation(rule: Rule) -> Any:
    name, kwargs = snake_case(rule.name), dict(rule.kwargs)
    try:
        if kwargs.get("column") in DATES:
            bounds = kwargs.keys() & {"min_value", "max_value"}
            kwargs |= {bound: pd.Timestamp(kwargs[bound]).to_pydatetime() for bound in bounds}
        return get_expectation_impl(name)(**kwargs)
    except ExpectationNotFoundError:
        raise PaxcastError(
            f"Great Expectations has no expectation {rule.name!r}. In the setting `expectations`, "
            "use a name such as expect_column_values_to_be_between."
        ) from None
    except (ValueError, TypeError) as error:
        problem = " ".join(str(error).split())
        raise PaxcastError(f"Correct the kwargs of {name} in the setting `expectations`: {problem}") from None


def _typed(frame: pd.DataFrame) -> pd.DataFrame:
    """Use the types Great Expectations is quick with: it checks dates one by one unless in nanoseconds."""
    columns: dict[Any, Any] = dict(frame.items())
    for name, column in columns.items():
        if column.dtype.kind == "M":
            columns[name] = np.clip(column.to_numpy(), *_NANOSECOND_SPAN).astype("datetime64[ns]")
        elif isinstance(column.dtype, pd.StringDtype):
            columns[name] = column.to_numpy(object, na_value=None)
    return pd.DataFrame(columns, frame.index, copy=False)


def _shares(result: dict[str, Any], whole: Counts) -> dict[str, float]:
    rows, failing = whole.rows, whole.failing
    missing = whole.missing if "missing_count" in result else 0
    shares = {
        "element_count": rows,
        "unexpected_count": failing,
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
            config.stores[store]["store_backend"] = on_disk(_store_folder(docs) / store)
        site = {"class_name": "SiteBuilder", "show_how_to_buttons": False, "store_backend": on_disk(docs)}
        config.data_docs_sites = {"paxcast": site | _OFFLINE_SITE}
    return gx.get_context(project_config=config, mode="ephemeral")


def _escaped(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _escaped(part) for key, part in value.items()}
    if isinstance(value, list | tuple):
        return [_escaped(part) for part in value[:20]]
    return html.escape(value) if isinstance(value, str) else value


class OfflineView(DefaultJinjaPageView):
    """Draws pages that load nothing from elsewhere, with the templates in `data_docs`.

    Great Expectations' own take their scripts and styles from CDNs, and send an id along with the logo.
    """

    def __init__(self, custom_styles_directory: Any = None, custom_views_directory: Any = None) -> None:
        super().__init__(custom_styles_directory, custom_views_directory)
        assert self.env.loader is not None
        self.env.loader = ChoiceLoader([PackageLoader("paxcast.data.ingest", "data_docs"), self.env.loader])
