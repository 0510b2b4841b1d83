"""Check which folder may import which, also inside functions. See docs/architecture.md."""

import ast
import sys
from collections.abc import Iterator
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
MAY_IMPORT = {
    "ops": [],
    "evaluation": [],
    "tracker": ["ops", "evaluation"],
    "storage": ["tracker.records"],
    "flows": ["ops", "evaluation", "tracker", "storage"],
}
ONLY_IN_FLOWS = ("prefect", "prefect_dask")
PEERS = ("librosa", "essentia", "madmom", "mir_eval")


def imports(file: Path) -> Iterator[tuple[int, str]]:
    for node in ast.walk(ast.parse(file.read_bytes())):
        if isinstance(node, ast.Import):
            yield from ((node.lineno, alias.name) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = "." * node.level + (node.module or "")
            yield from ((node.lineno, f"{module}.{alias.name}") for alias in node.names)


def is_allowed(folder: str, name: str) -> bool:
    top = name.split(".")[0]
    if not top or top in PEERS or (top in ONLY_IN_FLOWS and folder != "flows"):
        return False
    if top != "beatquorum" or folder == "app":
        return True
    return any(f"{name}.".startswith(f"beatquorum.{own}.") for own in (folder, *MAY_IMPORT[folder]))


if __name__ == "__main__":
    faults = [
        f"{file.relative_to(ROOT)}:{line}: {folder}/ may not import {name}"
        for folder in (*MAY_IMPORT, "app")
        for file in sorted((ROOT / folder).rglob("*.py"))
        for line, name in imports(file)
        if not is_allowed(folder, name)
    ]
    print("\n".join(faults) or "The import rule holds.")
    sys.exit(bool(faults))
