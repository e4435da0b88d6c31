"""Series from CSV, JSON and workbooks, read as people export them."""

from mgcontroller.series.files.faults import printable
from mgcontroller.series.files.inspection import Column, inspect_file
from mgcontroller.series.files.reader import Detected, read_content, read_file, read_series

__all__ = ["Column", "Detected", "inspect_file", "printable", "read_content", "read_file", "read_series"]
