"""The manual agrees with the checkout: its links, the files that it names, and its layers."""

import re
import tomllib
from pathlib import Path

CHECKOUT = Path(__file__).parents[1]
README = CHECKOUT / "README.md"
DOCS = sorted((CHECKOUT / "docs").glob("*.md"))


def prose(page):
    return re.sub(r"^```.*?^```", "", page.read_text(encoding="utf-8"), flags=re.MULTILINE | re.DOTALL)


def anchors(page):
    headings = re.findall(r"^#+ (.+)", prose(page), flags=re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def links(page):
    for target in re.findall(r"\]\((?!\w+:)([^)\s]+)\)", prose(page)):
        path, _, anchor = target.partition("#")
        yield (page.parent / path).resolve() if path else page, anchor


def test_every_link_leads_somewhere():
    broken = [
        f"{page.relative_to(CHECKOUT)}: {target.name}#{anchor}"
        for page in (README, CHECKOUT / "examples" / "README.md", *DOCS)
        for target, anchor in links(page)
        if not target.exists() or (anchor and anchor not in anchors(target))
    ]
    assert broken == []


def test_the_readme_lists_every_page():
    assert {page.resolve() for page in DOCS} - {target for target, _ in links(README)} == set()


def test_every_module_that_the_manual_names_exists():
    roots = (CHECKOUT, CHECKOUT / "mgcontroller")
    named = {path for page in DOCS for path in re.findall(r"[` ]((?:\w+/)+\w+\.py)\b", prose(page))}
    assert "control/cycle.py" in named
    missing = {path for path in named if not any((root / path).exists() for root in roots)}
    assert missing == {f"mgcontroller/assets/{name}.py" for name in ("hydro", "hydrogen", "pump")}  # the reader's own


def test_every_page_that_the_code_names_exists():
    missing = [
        f"{file.relative_to(CHECKOUT)}: {name}"
        for folder in ("mgcontroller", "benchmarks", "examples")
        for file in (CHECKOUT / folder).rglob("*")
        if file.suffix in (".py", ".toml")
        for name in re.findall(r"\b[a-z-]+\.md\b", file.read_text(encoding="utf-8"))
        if CHECKOUT / "docs" / name not in DOCS
    ]
    assert missing == []


def test_the_architecture_page_shows_the_layers_that_lint_enforces():
    contracts = tomllib.loads((CHECKOUT / "pyproject.toml").read_text(encoding="utf-8"))["tool"]["importlinter"]
    (enforced,) = (contract["layers"] for contract in contracts["contracts"] if contract["type"] == "layers")
    section = prose(CHECKOUT / "docs" / "architecture.md").partition("## Layers")[2].partition("\n## ")[0]
    shown = [re.findall(r"`(\w+)`", cell) for cell in re.findall(r"^\| (`.*?) \|", section, re.MULTILINE)]
    assert shown == [layer.split(" | ") for layer in enforced]
