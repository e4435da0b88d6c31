"""The flows table as an Excel workbook: one row a step, in local time."""

import math
import re
from collections.abc import Mapping
from datetime import datetime
from pathlib import Path
from typing import Any

from mgcontroller.assets.problem import Problem
from mgcontroller.assets.roles.flows import split_flows
from mgcontroller.assets.schedule import Schedule
from mgcontroller.control.levels import without_idle_power
from mgcontroller.timeline import Floats, Timeline

Columns = dict[str, Floats]

# A sheet's rows, less the headings.
MOST_STEPS = 2**20 - 1
_UNITS = {"kw": "kW", "kwh": "kWh"}
# What XML cannot hold, and text that Excel would take for its own way to write such a character.
_UNWRITABLE = re.compile(r"[\x00-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")


def flow_columns(problem: Problem, schedules: Mapping[str, Schedule]) -> Columns:
    """Return each site's flows from source to use, by heading."""
    flows = split_flows(problem.network, schedules)
    return {_heading(site, key): values for site, own in flows.items() for key, values in own.items()}


def asset_columns(problem: Problem, schedules: Mapping[str, Schedule], currency: str) -> Columns:
    """Return each asset's schedule and the prices that it faces, by heading."""
    columns: Columns = {}
    for address, schedule in schedules.items():
        columns |= {_heading(address, key): values for key, values in without_idle_power(schedule.to_dict()).items()}
        for key, values in problem.conditions[address].inputs.items():
            if key.endswith("_price") and values.any():
                columns[f"{_heading(address, key)} ({currency}/{'litre' if key == 'fuel_price' else 'kWh'})"] = values
    return columns


def write_workbook(path: Path, timeline: Timeline, sheets: Mapping[str, Columns]) -> None:
    """Users' names belong in headings and not in the sheets' titles, which forbid many characters."""
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.utils import get_column_letter

    workbook = Workbook(write_only=True)
    moments = [datetime.fromtimestamp(start, timeline.zone) for start in timeline.starts.tolist()]
    for title, columns in sheets.items():
        sheet = workbook.create_sheet(title)
        # A cell's time has no zone, so the offset tells the two passes of a repeated hour apart.
        headings = [f"start ({timeline.zone.key})", "UTC offset (h)", *columns]
        sheet.freeze_panes = "B2"
        sheet.row_dimensions[1].height = 48
        for number in range(1, len(headings) + 1):
            sheet.column_dimensions[get_column_letter(number)].width = 18
        sheet.append([_heading_cell(sheet, heading) for heading in headings])
        for moment, *values in zip(moments, *(own.round(6).tolist() for own in columns.values()), strict=True):
            start = WriteOnlyCell(sheet, moment.replace(tzinfo=None))
            start.number_format = "yyyy-mm-dd hh:mm" + (":ss" if timeline.step_seconds % 60 else "")
            offset_hours = offset.total_seconds() / 3600 if (offset := moment.utcoffset()) else 0
            sheet.append([start, offset_hours, *(value + 0.0 if math.isfinite(value) else None for value in values)])
    workbook.save(path)


def _heading(owner: str, key: str) -> str:
    *words, last = key.split("_")
    return " ".join([f"{owner}:", *words, f"({_UNITS[last]})" if last in _UNITS else last])


def _heading_cell(sheet: Any, text: str) -> Any:
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.styles import Alignment, Font

    cell = WriteOnlyCell(sheet, _UNWRITABLE.sub(lambda match: f"_x{ord(match[0]):04X}_", text))
    # Text even if it starts with "=", and still so after it has been edited.
    cell.data_type, cell.quotePrefix = "s", True
    cell.font, cell.alignment = Font(bold=True), Alignment(wrap_text=True, vertical="top")
    return cell
