"""Print pip constraints that pin each package to the lowest version that pyproject.toml allows."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8"))["project"]
for group in (project["dependencies"], *project["optional-dependencies"].values()):
    for found in filter(None, (re.match(r"([\w-]+)>=([\d.]+)", requirement) for requirement in group)):
        print(f"{found[1]}=={found[2]}")
