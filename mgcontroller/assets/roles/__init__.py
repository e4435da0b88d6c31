"""A site as people see it: its assets summed by role, whatever their kinds."""
