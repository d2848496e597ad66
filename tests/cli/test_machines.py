"""Machines and folders unlike the developer's."""

import ast
import os
import re
import subprocess
import sys

import mlflow
import pytest

import paxcast
from paxcast.data.simulator import simulated_fleet
from tests.cli.installing import CHECKOUT

KERNEL = """
from paxcast.data.arrays import compiled
@compiled
def twice(x): return 2 * x
print(twice(21))
"""
LIGHTGBM = """
from paxcast.models.forecasters.boosted import Boosted
Boosted().fit(None, 7, 0)
"""
NOT_EVERYWHERE = (
    r"add_signal_handler\(|signal\.(SIG(?!INT|TERM)\w+|alarm|setitimer)|import (fcntl|resource|pwd|termios)\b"
    r"|os\.(fork|killpg|setsid|getuid|geteuid|nice|uname|sched_\w+)\(|preexec_fn|start_new_session=|%-[dmH]"
)


def python(*arguments, **variables):
    return subprocess.run(
        [sys.executable, *arguments], capture_output=True, text=True, env=os.environ | variables
    )


def test_kernels_run_where_no_folder_can_be_written(tmp_path):
    # A file in a folder's place stops root too.
    (tmp_path / "__pycache__").touch()
    (tmp_path / "kernel.py").write_text(KERNEL)
    nowhere = str(tmp_path / "__pycache__" / "cache")
    ran = python(tmp_path / "kernel.py", HOME=nowhere, XDG_CACHE_HOME=nowhere, NUMBA_CACHE_DIR=nowhere)
    assert ran.stdout == "42\n"
    assert "Set NUMBA_CACHE_DIR" in ran.stderr


def test_a_missing_openmp_says_what_to_install(tmp_path, require):
    require(sys.platform == "linux", "needs Linux's loader")
    (tmp_path / "libgomp.so.1").touch()
    assert "apt install libgomp1" in python("-c", LIGHTGBM, LD_LIBRARY_PATH=str(tmp_path)).stderr


def test_no_source_uses_a_call_that_windows_or_macos_lacks():
    files = [
        file
        for layer in ("cli", "flows", "monitoring", "models", "data")
        for file in (CHECKOUT / layer).rglob("*.py")
    ]
    using = [file for file in files if re.search(NOT_EVERYWHERE, file.read_text(encoding="utf-8"))]
    assert not using


@pytest.fixture(scope="module")
def oddly_placed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("odd") / "100%25 #1 [é]*'s"
    workspace = paxcast.Workspace.create(folder, horizon=3, forecast={"pool": ["seasonal_naive"]})
    workspace.ingest(simulated_fleet(2, 60, seed=0))
    return workspace


def test_signs_in_the_path_break_nothing(oddly_placed, tmp_path):
    assert not oddly_placed.run().warnings
    assert list(oddly_placed.folder.parent.iterdir()) == [oddly_placed.folder]
    try:
        mlflow.set_tracking_uri(oddly_placed.tracking_uri)
        model = mlflow.pyfunc.load_model("models:/paxcast-demand-forecaster@champion", dst_path=tmp_path)
    finally:
        mlflow.set_tracking_uri(None)
    assert len(model.predict(oddly_placed.table("actuals"))) == 2 * 3


def test_the_data_docs_load_nothing_from_elsewhere_and_their_links_work(oddly_placed):
    pages = list((oddly_placed.folder / "reports" / "data_docs").rglob("*.html"))
    assert len(pages) == 3
    for page in pages:
        text = page.read_text(encoding="utf-8")
        assert not re.search(r"https?:|<script|<img|<link", text)
        links = re.findall(r'href="([^#"]+)"', text)
        assert links and all((page.parent / link).is_file() for link in links)


def test_a_question_mark_in_the_path_is_refused_before_anything_is_written(tmp_path):
    with pytest.raises(paxcast.PaxcastError, match=r"with a \? in its path"):
        paxcast.Workspace.create(tmp_path / "why?")
    assert not list(tmp_path.iterdir())


def test_no_kernel_takes_a_class_of_ours_whose_renaming_would_break_its_cache():
    plain = {"Floats", "Ints", "Flags", "Keys", "NDArray", "Any", "np", "int", "float", "bool", "tuple"}
    files = [file for layer in ("monitoring", "models", "data") for file in (CHECKOUT / layer).rglob("*.py")]
    kernels = [
        node
        for file in files
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8")))
        if isinstance(node, ast.FunctionDef) and "compiled" in map(ast.unparse, node.decorator_list)
    ]
    assert kernels
    for kernel in kernels:
        assert {node.id for node in ast.walk(kernel.args) if isinstance(node, ast.Name)} <= plain, kernel.name
