"""Series from CSV and Excel files, read as people export them."""

from mgcontroller.series.files.reader import Detected, read_file, read_series

__all__ = ["Detected", "read_file", "read_series"]
