"""Fail if too many lines of the core select on a kind of asset, where they should read its offer. `make lint` runs it.

A line selects if it names a subclass of Asset anywhere but in an import or an annotation, or a role or a kind's table.
"""

import ast
import sys
from pathlib import Path

from mgcontroller.assets.base import Asset
from mgcontroller.assets.kinds import site_kinds
from mgcontroller.discovery import subclasses_in

PACKAGES = ("plant", "outlook", "dispatch", "control", "studies")
MOST_LINES = 20
SOURCE = Path(__file__).parent.parent / "mgcontroller"


def selecting_lines(text):
    kinds = {kind.__name__ for kind in subclasses_in("mgcontroller.assets", Asset)} - {"Asset"} | {"Role"}
    nodes = list(ast.walk(ast.parse(text)))
    imports = (node for node in nodes if isinstance(node, ast.ImportFrom) and ".assets" in (node.module or ""))
    kinds = {one.asname or one.name for node in imports for one in node.names if one.name in kinds}
    annotations = (getattr(node, key, None) for node in nodes for key in ("annotation", "returns"))
    annotated = {inner for one in annotations if one for inner in ast.walk(one)}
    named = {node.lineno for node in nodes if isinstance(node, ast.Name) and node.id in kinds and node not in annotated}
    compared = (one for node in nodes if isinstance(node, ast.Compare) for one in ast.walk(node))
    tables = {one.lineno for one in compared if isinstance(one, ast.Constant) and one.value in site_kinds()}
    return sorted(named | tables)


if __name__ == "__main__":
    paths = (path for package in PACKAGES for path in sorted((SOURCE / package).rglob("*.py")))
    found = [f"{path.relative_to(SOURCE)}:{line}" for path in paths for line in selecting_lines(path.read_text())]
    print(f"{len(found)} lines select on a kind of asset; at most {MOST_LINES} may")
    if len(found) > MOST_LINES:
        sys.exit("\n".join(found))
