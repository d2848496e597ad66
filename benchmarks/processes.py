"""Timing the `paxcast` command as a user runs it: the whole process, with all that it starts."""

import compileall
import os
import resource
import subprocess
import sys
import threading
import time
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import psutil

COMMAND = Path(sys.executable).with_name("paxcast")
_SAMPLE_SECONDS = 0.25


@dataclass(frozen=True, order=True)
class Cost:
    seconds: float
    cpu_seconds: float
    gigabytes: float
    """The peak of the processes' summed resident memory, which counts shared libraries once in each."""

    def __str__(self) -> str:
        return f"{self.seconds:,.1f} s ({self.cpu_seconds:,.0f} s of CPU), {self.gigabytes:.2f} GB"


def paxcast(*arguments: object, command: Path = COMMAND) -> Cost:
    """Run the command on its defaults, whatever servers and workspace the environment names."""
    _compile_checkout()
    theirs = ("PAXCAST_", "PREFECT_", "MLFLOW_")
    env = {name: value for name, value in os.environ.items() if not name.startswith(theirs)}
    peak, ended = 0, threading.Event()

    def watch() -> None:
        nonlocal peak
        while not ended.wait(_SAMPLE_SECONDS):
            with suppress(psutil.Error):
                family = [process, *process.children(recursive=True)]
                peak = max(peak, sum(member.memory_info().rss for member in family))

    began, cpu_before = time.perf_counter(), _children_cpu()
    process = psutil.Popen(
        [command, *map(str, arguments)], env=env, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
    )
    threading.Thread(target=watch, daemon=True).start()
    said, _ = process.communicate()
    ended.set()
    if process.returncode:
        sys.exit(f"paxcast {arguments[0]} failed:\n{said}")
    return Cost(time.perf_counter() - began, _children_cpu() - cpu_before, peak / 1e9)


def megabytes(folder: Path) -> float:
    """Return the size of a folder's files. A file with two names counts once."""
    files = [path.stat() for path in folder.rglob("*") if path.is_file()]
    return sum({file.st_ino: file.st_size for file in files}.values()) / 1e6


@cache
def _compile_checkout() -> None:
    """pip compiles a release. Under PYTHONDONTWRITEBYTECODE, a checkout would compile in every process."""
    for folder in ("paxcast", "cli", "flows", "monitoring", "models", "data"):
        compileall.compile_dir(Path(__file__).parents[1] / folder, quiet=1)


def _children_cpu() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime
