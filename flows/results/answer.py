"""The answer of `compare`, `what-if` or `impact`: a summary, tables and a page."""

from dataclasses import dataclass
from pathlib import Path

import pandas as pd
import pyarrow as pa

from paxcast.data.errors import PaxcastError
from paxcast.data.files import replacing
from paxcast.flows.results.summary import Summary
from paxcast.flows.results.writers import frame_of, write_table
from paxcast.monitoring.report.answer import Page


@dataclass(frozen=True, repr=False)
class Answer:
    """What a question to a workspace gives."""

    summary: Summary
    tables: dict[str, pa.Table]
    page: Page

    def __post_init__(self) -> None:
        self.summary.verdict = self.page.verdict
        self.summary.notes[:0] = [self.page.verdict, *self.page.notes]

    def table(self, name: str | None = None) -> pd.DataFrame:
        """Return a table: by default the first."""
        if name is not None and name not in self.tables:
            raise PaxcastError(f"There is no table {name!r}. Choose from {', '.join(self.tables)}.")
        return frame_of([self.tables[name or next(iter(self.tables))]])

    def write(self, folder: Path | str) -> None:
        """Write each table as Parquet, and report.html."""
        for name, table in self.tables.items():
            write_table([table], Path(folder, f"{name}.parquet"))
        self._write_page(Path(folder, "report.html"))

    def write_file(self, file: Path | str) -> None:
        """Write the first table as .parquet, .csv or .xlsx, and the page beside it as .html."""
        write_table([next(iter(self.tables.values()))], Path(file))
        self._write_page(Path(file).with_suffix(".html"))

    def __repr__(self) -> str:
        return repr(self.summary)

    def _repr_html_(self) -> str:
        return self.summary._repr_html_()

    def _write_page(self, path: Path) -> None:
        with replacing(path) as draft:
            self.page.write(draft)
        self.summary.report = path
