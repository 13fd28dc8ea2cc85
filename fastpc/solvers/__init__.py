"""The solvers: each checks its input, calls a kernel and wraps the result."""
