"""An assessment's figures: cash over the years, bills by month, and outages."""

from datetime import date
from typing import Any

import numpy as np

from mgcontroller.charts import palette
from mgcontroller.charts.figure import Figure, Trace, escape, plain_figure
from mgcontroller.studies.assessment.results import Assessment

_OUTAGE_HOURS = (0.5, 1, 2, 3, 4, 6, 8, 12, 18, 24, 36, 48)


def assessment_figures(assessment: Assessment) -> list[dict[str, Any]]:
    if len(assessment.options) < assessment.baseline + 2:
        return []
    figures = {
        f"Money to date against {assessment.baseline_name}, {assessment.currency}": _cash(assessment),
        f"Monthly bills, {assessment.currency}": _bills(assessment),
    }
    if assessment.options[0].operated.survival:
        figures["Chance that critical load lasts through an outage, %"] = _outages(assessment)
    return [{"title": title, "figure": figure} for title, figure in figures.items()]


def _line(assessment: Assessment, number: int, x: list[float], y: list[float], unit: str) -> Trace:
    style, is_featured = palette.compared_style(number - 1), number == assessment.featured
    line = {"color": style.colour, "dash": "solid" if is_featured else "dot", "width": 3.5 if is_featured else 1.8}
    labels = {"name": f"Option {number}", "hovertemplate": f"%{{y:,.0f}} {escape(unit)}"}
    return {"type": "scatter", "mode": "lines", "x": x, "y": y, "line": line, **labels}


def _cash(assessment: Assessment) -> Figure:
    totals = {n: np.cumsum(own.money.net).round(2).tolist() for n, own in enumerate(assessment.options)}
    compared = ((number, own) for number, own in totals.items() if number > assessment.baseline)
    lines = [_line(assessment, number, list(range(len(own))), own, assessment.currency) for number, own in compared]
    return plain_figure(lines, "Years from the investment")


def _bills(assessment: Assessment) -> Figure:
    number = assessment.featured
    before = "Generators alone" if assessment.baseline else "Nothing built"
    looks = {
        assessment.baseline: (before, palette.BAND),
        number: (f"Option {number}", palette.compared_style(number - 1)),
    }
    bars = [
        {
            "type": "bar",
            "name": name,
            "x": [date.fromisoformat(f"{month}-01").strftime("%b %y") for month in months],
            "y": [round(tally.cost, 2) for tally in months.values()],
            "marker": {"color": style.colour},
            "hovertemplate": f"%{{y:,.0f}} {escape(assessment.currency)}",
        }
        for index, (name, style) in looks.items()
        for months in [assessment.options[index].operated.months]
    ]
    return plain_figure(bars, "", type="category")


def _outages(assessment: Assessment) -> Figure:
    lines = [
        _line(assessment, number, list(_OUTAGE_HOURS), [100 * own.share_lasting(one) for one in _OUTAGE_HOURS], "%")
        for number, option in enumerate(assessment.options)
        if number and (own := option.operated.survival)
    ]
    return plain_figure(lines, "Length of the outage, hours", dtick=6, rangemode="tozero")
