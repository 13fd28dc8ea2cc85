"""The models, their labels, and the results that solvers return."""
