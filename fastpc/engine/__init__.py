"""The one way into the kernels: batching, slots and progress."""
