"""Whether equipment does as it is told: each order is set against what is measured."""
