"""Time series: reading files, units, resampling."""
