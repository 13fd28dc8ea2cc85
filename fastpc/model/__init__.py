"""Networks, results, input checks, and the one way into the kernels."""
