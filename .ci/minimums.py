"""Print, as constraints for pip, the oldest release of each library that pyproject.toml allows."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text(encoding="utf-8"))["project"]
extras = [needs for name, needs in project["optional-dependencies"].items() if name not in ("dev", "bench")]
for requirement in (each for needs in [project["dependencies"], *extras] for each in needs):
    minimum = re.match(r"([\w.-]+)(?:\[.*\])?>=([\w.]+)", requirement)
    if minimum is None:
        raise SystemExit(f"Declare the oldest release that works: {requirement}>=…")
    print(f"{minimum[1]}=={minimum[2]}")
