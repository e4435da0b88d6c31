"""The comment that opens an export."""

import textwrap

from mgcontroller.studies.export.listing import Listing
from mgcontroller.timeline import format_utc


def describe(listing: Listing, currency: str, plan_cost: float, plan_status: str) -> list[str]:
    """Return short lines of printable ASCII, so that nothing a user wrote can end a comment."""
    timeline = listing.problem.timeline
    paragraphs = [
        f"The dispatch problem from mgctl export: {timeline.count} steps of {timeline.step_seconds / 60:g} minutes, "
        f"counted from 0 at {format_utc(timeline.start)}. Power is in kW, energy in kWh and money in {currency}.",
        f"The plan's cost: {plan_cost:.10g} (its status is {plan_status}).",
    ]
    if listing.optimum is not None:
        paragraphs.append(f"This problem's optimum, as mgctl found it: {listing.optimum:.10g}")
    paragraphs.append(
        "The objective is the plan's cost, less the worth of energy stored or work done ahead at the end, and with "
        "demand charges as the planner weighs them: with its margin, and free up to the peak expected later in the "
        "period. Tie-breaks are left out, so a solver may choose another plan that is as good."
    )
    if count := listing.problem.scenario_count:
        paragraphs.append(
            f"It is averaged over the forecast and {count} scenarios, which share the first step and price their "
            "shortfalls. The plan's cost is that of the forecast alone."
        )
    paragraphs += ["Goals that can be met are hard: their shortfalls are fixed at 0.", *listing.notes, "Names:"]
    paragraphs += [f'  {owner} is "{address}"' for address, owner in listing.owners.items()]
    escaped = (paragraph.encode("unicode_escape").decode("ascii") for paragraph in paragraphs)
    return [line for paragraph in escaped for line in textwrap.wrap(paragraph, 110)]
