"""A listing in the LP and MPS formats, which PuLP writes."""

import math
from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryDirectory

import pulp

from mgcontroller.studies.export.listing import Columns, Listing, Rows


def to_lp(listing: Listing, header: Sequence[str]) -> str:
    return "".join(f"\\ {line}\n" for line in header) + _written(listing, "writeLP")


def to_mps(listing: Listing, header: Sequence[str]) -> str:
    return "".join(f"* {line}\n" for line in header) + _written(listing, "writeMPS")


def _written(listing: Listing, method: str) -> str:
    with TemporaryDirectory(prefix="mgctl-export-") as folder:
        path = Path(folder) / "problem"
        getattr(_named_problem(listing), method)(str(path))
        return path.read_text()


def _named_problem(listing: Listing) -> pulp.LpProblem:
    problem = pulp.LpProblem("dispatch", pulp.LpMinimize)
    variables, costs = {}, []
    for own in listing.variables:
        for index, lower, upper, cost in zip(own.indices, own.lower, own.upper, own.cost, strict=True):
            bounds = (bound + 0.0 if math.isfinite(bound) else None for bound in (lower, upper))
            category = pulp.LpInteger if own.integer else pulp.LpContinuous
            variables[own, index] = problem.add_variable(_name(own, index), *bounds, category)
            if cost:
                costs.append((variables[own, index], cost))
    problem.setObjective(pulp.LpAffineExpression(costs, name="objective"))
    for constraint in listing.constraints:
        sense = pulp.LpConstraintEQ if constraint.equality else pulp.LpConstraintLE
        for row in constraint.rows:
            terms = [(variables[place], value) for place, value in row.terms.items()]
            problem.addConstraint(pulp.LpConstraint(terms, sense, rhs=row.limit), _name(constraint, row.index))
    return problem


def _name(run: Columns | Rows, index: int) -> str:
    """PuLP sorts by name, so indices are padded to one width."""
    return f"{run.owner}.{run.name}.{index:0{len(str(run.size - 1))}}"
