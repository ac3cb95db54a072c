"""Physics as pure functions and kernels."""
