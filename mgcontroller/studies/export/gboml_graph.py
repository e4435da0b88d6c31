"""A listing in GBOML: a node for each asset, and a hyperedge for each constraint that joins assets."""

import math
from collections.abc import Iterator, Sequence

from mgcontroller.studies.export.gboml_equations import Section
from mgcontroller.studies.export.listing import Columns, Listing, Row, Rows
from mgcontroller.studies.export.names import Names


def to_gboml(listing: Listing, header: Sequence[str]) -> str:
    step_count, names = listing.problem.timeline.count, Names()
    variables: dict[str, list[Columns]] = {}
    for variable in listing.variables:
        variables.setdefault(variable.owner, []).append(variable)
    nodes = {owner: Section(step_count, owner, own) for owner, own in variables.items()}
    for owner in nodes:
        names.new(owner)

    hyperedges: dict[str, Section] = {}
    external: set[Columns] = set()
    for constraint in listing.constraints:
        used = {variable for row in constraint.rows for variable, _ in row.terms}
        if all(variable.owner == constraint.owner for variable in used):
            section = nodes[constraint.owner]
        else:
            section = hyperedges[names.new(f"{constraint.owner}_{constraint.name}")] = Section(step_count)
            external |= used
        section.constrain(constraint, "==" if constraint.equality else "<=")
    for variable in listing.variables:
        for bound, relation in _bounds(variable):
            nodes[variable.owner].constrain(bound, relation)
        nodes[variable.owner].minimise(variable)

    lines = [*(f"// {line}" for line in header), "", "#TIMEHORIZON", f"T = {step_count};"]
    for owner, node in nodes.items():
        declarations = [_declaration(variable, variable in external, step_count) for variable in variables[owner]]
        lines += _block(f"#NODE {owner}", node, declarations)
    for name, hyperedge in hyperedges.items():
        lines += _block(f"#HYPEREDGE {name}", hyperedge, [])
    return "\n".join(lines) + "\n"


def _block(title: str, section: Section, declarations: list[str]) -> list[str]:
    lines = ["", title]
    for heading, content in (
        ("#PARAMETERS", section.parameters),
        ("#VARIABLES", declarations),
        ("#CONSTRAINTS", section.constraints),
        ("#OBJECTIVES", section.objectives),
    ):
        if content:
            lines += [heading, *(f"  {line}" for line in content)]
    return lines


def _is_binary(variable: Columns) -> bool:
    return variable.integer and min(variable.lower) >= 0 and max(variable.upper) <= 1


def _declaration(variable: Columns, is_external: bool, step_count: int) -> str:
    kind = " binary" if _is_binary(variable) else " integer" if variable.integer else ""
    size = "T" if variable.size == step_count else variable.size
    return f"{'external' if is_external else 'internal'}{kind}: {variable.name}[{size}];"


def _bounds(variable: Columns) -> Iterator[tuple[Rows, str]]:
    """GBOML's variables are free, so bounds are constraints."""
    sides = [("min", variable.lower, ">=", 0), ("max", variable.upper, "<=", 1)]
    if variable.lower == variable.upper:
        sides = [("fixed", variable.lower, "==", -1)]
    for suffix, limits, relation, binary_limit in sides:
        if _is_binary(variable) and set(limits) == {binary_limit}:
            continue
        pairs = zip(variable.indices, limits, strict=True)
        if rows := [Row(index, {(variable, index): 1.0}, limit) for index, limit in pairs if math.isfinite(limit)]:
            yield Rows(variable.owner, f"{variable.name}_{suffix}", variable.size, rows, relation == "=="), relation
