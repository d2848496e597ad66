import re
import subprocess
import sys
from pathlib import Path

import mlflow


def test_the_examples_in_the_manual_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page, names = (Path(__file__).parents[2] / "docs" / "guide" / "python.md").read_text(), {}
    try:
        exec("\n".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)), names)
    finally:
        mlflow.set_tracking_uri(None)
    assert len(names["tonight"]) == 7
    assert len(names["forecasts"]) == 3 * 7
    assert (tmp_path / "replay" / "report.html").exists()


def test_importing_paxcast_imports_nothing_else():
    check = "import sys, paxcast; sys.exit(any(m.startswith(('paxcast.', 'numpy')) for m in sys.modules))"
    assert subprocess.run([sys.executable, "-c", check]).returncode == 0
