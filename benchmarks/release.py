"""An earlier release beside this checkout, on the same libraries, so that both are timed in one run."""

import os
import site
import subprocess
import sys
import tarfile
import venv
from pathlib import Path

LAST = "5c1f4f3"
"""The commit of the last release."""
_CHECKOUT = Path(__file__).parents[1]


def install(commit: str, folder: Path) -> Path:
    """Install a commit of this repository in `folder`, and return its `paxcast` command."""
    source, environment, packed = folder / "source", folder / "venv", folder / "source.tar"
    source.mkdir(parents=True)
    subprocess.run(["git", "-C", _CHECKOUT, "archive", "--output", packed.resolve(), commit], check=True)
    with tarfile.open(packed) as archive:
        archive.extractall(source, filter="data")
    venv.create(environment, symlinks=os.name != "nt")
    scripts = environment / Path(sys.executable).parent.name
    # Python does not follow the .pth files of a folder named in one, so this checkout stays out of sight.
    libraries = [path for path in sys.path if Path(path).name == Path(site.getsitepackages()[-1]).name]
    (next(environment.rglob("site-packages")) / "libraries.pth").write_text("\n".join(libraries))
    options = ["--quiet", "--no-deps", "--no-index", "--no-build-isolation", "--ignore-installed"]
    subprocess.run([scripts / "python", "-m", "pip", "install", *options, source], check=True)
    return scripts / "paxcast"
