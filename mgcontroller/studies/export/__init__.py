"""The planning problem as a file for other solvers and modelling tools."""
