"""Installing the checkout elsewhere, as a user would: from a built wheel, or from a git URL."""

import shutil
import subprocess
import sys
from importlib.metadata import distribution
from pathlib import Path

from packaging.requirements import Requirement

CHECKOUT = Path(__file__).parents[2]


def install(route, folder):
    """Make a virtual environment in `folder` with only paxcast of its own, and return its package folder."""
    source, venv = folder / "source", folder / "venv"
    ignored = shutil.ignore_patterns(".*", "build", "*.egg-info", "__pycache__", "paxcast-demo", "out")
    shutil.copytree(CHECKOUT, source, ignore=ignored)
    if route == "wheel":
        _run(sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", folder, source)
        [wanted] = folder.glob("*.whl")
    else:
        _commit(source)
        wanted = f"git+{source.as_uri()}"
    _run(sys.executable, "-m", "venv", "--without-pip", venv)
    [packages] = venv.glob("lib/*/site-packages")
    # A path in a .pth file lends the dependencies, but not their .pth file that points at the checkout.
    (packages / "dependencies.pth").write_text(
        "\n".join(path for path in sys.path if path.endswith("site-packages"))
    )
    only_paxcast = ["--no-deps", "--no-index", "--no-build-isolation", "--ignore-installed"]
    _run(venv / "bin" / "python", "-m", "pip", "install", *only_paxcast, wanted, cwd=folder)
    shutil.rmtree(source)
    where = _run(venv / "bin" / "python", "-c", "import paxcast.flows as f; print(f.__file__)", cwd=folder)
    assert Path(where.strip()).resolve().is_relative_to(packages.resolve())
    return packages / "paxcast"


def environment_of(requirements, venv):
    """Make a virtual environment of links to just what pip would install, and return its Python."""
    _run(sys.executable, "-m", "venv", "--without-pip", venv)
    [packages] = venv.glob("lib/*/site-packages")
    wanted, seen = [Requirement(line) for line in requirements], set()
    while wanted:
        need = wanted.pop()
        if (key := (need.name, *sorted(need.extras))) in seen:
            continue
        seen.add(key)
        found = distribution(need.name)
        assert need.specifier.contains(found.version, prereleases=True)
        for top in {file.parts[0] for file in found.files} - {"..", "__pycache__"}:
            if not (packages / top).is_symlink():
                (packages / top).symlink_to(found.locate_file(top))
        for each in map(Requirement, found.requires or ()):
            if not each.marker or any(each.marker.evaluate({"extra": extra}) for extra in ("", *need.extras)):
                wanted.append(each)
    return venv / "bin" / "python"


def command_of(package):
    """Return an installed copy's command, having lent it the kernels that earlier tests compiled.

    numba knows them by the hash of their source, and compiles any that are missing.
    """
    for layer in ("data", "models", "monitoring"):
        for kernel in (CHECKOUT / layer).rglob("__pycache__/*.nb[ic]"):
            target = package / kernel.relative_to(CHECKOUT)
            target.parent.mkdir(exist_ok=True)
            shutil.copy(kernel, target)
    return package.parents[3] / "bin" / "paxcast"


def _commit(source):
    shutil.copy(CHECKOUT / ".gitignore", source)
    git = ["git", "-c", "user.name=test", "-c", "user.email=test@localhost", "-c", "commit.gpgsign=false"]
    for step in (["init"], ["add", "."], ["commit", "--no-verify", "--message", "Copy the checkout"]):
        _run(*git, *step, cwd=source)


def _run(*command, cwd=None):
    ran = subprocess.run(command, capture_output=True, text=True, cwd=cwd)
    assert ran.returncode == 0, ran.stderr
    return ran.stdout
