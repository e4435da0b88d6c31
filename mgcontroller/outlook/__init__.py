"""What the past says about what a forecast leaves out: its errors, and the time beyond the horizon."""
