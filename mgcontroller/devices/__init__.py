"""What carries out setpoints."""
