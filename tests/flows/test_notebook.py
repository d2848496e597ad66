"""The guide's notebook page, and what a notebook shows."""

import ast
import re
import subprocess
import sys
import warnings
from pathlib import Path
from types import SimpleNamespace

import mlflow
import pytest

import paxcast
from paxcast import notebook
from paxcast.data import progress
from paxcast.flows.results.summary import Summary

GUIDE = Path(__file__).parents[2] / "docs" / "guide"


def cells(page):
    return re.findall(r"```python\n(.*?)```", (GUIDE / page).read_text(encoding="utf-8"), re.DOTALL)


def run(cell, names):
    """Run a cell, and return what a notebook would show of its last line."""
    *lines, last = ast.parse(cell).body
    if not isinstance(last, ast.Expr):
        return exec(cell, names)
    exec(compile(ast.Module(lines, []), "cell", "exec"), names)
    value = eval(compile(ast.Expression(last.value), "cell", "eval"), names)
    return None if value is None else value._repr_html_() or value._repr_png_()


def test_the_notebook_page_runs_from_top_to_bottom_and_the_next_page_after_it(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    names, (*trying, creating) = {}, cells("notebook.md")
    with warnings.catch_warnings(action="error", category=paxcast.PaxcastWarning):
        table, figure, _, _, replay = (run(cell, names) for cell in trying)
    assert "q95" in table and figure.startswith(b"\x89PNG")
    assert "inside the 90% range" in replay and "data:image/png" in replay
    assert (names["planned"]["q95"] == 0).sum() == 3
    assert not list(tmp_path.iterdir()) and capsys.readouterr() == ("", "")

    assert "forecasts issued for 1 night" in run(creating, names)
    assert "already run up to 2025-08-10" in run(creating, names)
    try:
        for cell in cells("python.md"):
            run(cell, names)
    finally:
        mlflow.set_tracking_uri(None)
    assert len(names["tonight"]) == 14 and len(names["forecasts"]) == 2 * 14
    assert (tmp_path / "tonight.png").exists()


def test_creating_a_workspace_again_changes_nothing_and_names_what_differs(tmp_path):
    settings = {"horizon": 7, "country": "gb", "forecast": {"pool": ["ses"]}}
    paxcast.Workspace.create(tmp_path, **settings)
    written = (tmp_path / "paxcast.toml").read_text()
    assert paxcast.Workspace.create(tmp_path, **settings).datasets == ["demand"]
    with pytest.raises(paxcast.PaxcastError, match=r"horizon is 7, not 14; forecast.pool is \['ses'\], not"):
        paxcast.Workspace.create(tmp_path, **settings | {"horizon": 14, "forecast": {"pool": ["theta"]}})
    assert (tmp_path / "paxcast.toml").read_text() == written


def test_a_summary_shows_users_text_as_text():
    shown = Summary("demand", notes=["<script>a</script>"], warnings=["<img src=x>"])._repr_html_()
    assert "&lt;script&gt;a" in shown and "&lt;img" in shown and "<img" not in shown


def test_long_work_shows_bars_in_a_notebook_and_clears_them_however_it_ends(monkeypatch):
    shown = []

    def display(page, **_):
        shown.append(page["text/html"])
        return SimpleNamespace(update=display)

    shell = SimpleNamespace(kernel=None)
    monkeypatch.setitem(sys.modules, "IPython", SimpleNamespace(get_ipython=lambda: shell))
    monkeypatch.setitem(sys.modules, "IPython.display", SimpleNamespace(display=display))
    monkeypatch.setattr(notebook, "_QUIET_SECONDS", 0)
    with pytest.raises(KeyboardInterrupt), notebook.showing_progress(None):
        progress.report("Fitting <b>", 1, 4)
        raise KeyboardInterrupt
    assert '<progress value="1" max="4"></progress> Fitting &lt;b&gt;' in shown[0] and shown[1:] == [""]


JUPYTER_WITHOUT_WIDGETS = """
import sys, types
shell = types.SimpleNamespace(config={"IPKernelApp": {}})
sys.modules.update(IPython=types.SimpleNamespace(get_ipython=lambda: shell), ipywidgets=None)
from pathlib import Path
from paxcast.data.store.database import Store, scratch_database
scratch_database()
Store(Path()).create()
with Store(Path()).read() as db:
    assert db.execute("SELECT current_setting('enable_progress_bar')").fetchall() == [(False,)]
"""


def test_databases_open_in_a_notebook_that_has_no_widgets(tmp_path):
    subprocess.run([sys.executable, "-c", JUPYTER_WITHOUT_WIDGETS], cwd=tmp_path, check=True)
