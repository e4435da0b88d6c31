"""Files to keep or pass on: self-contained pages and workbooks."""
