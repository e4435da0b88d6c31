"""Series from CSV, JSON and workbooks, read as people export them."""

from mgcontroller.series.files.reader import Detected, read_content, read_file, read_series

__all__ = ["Detected", "read_content", "read_file", "read_series"]
