"""The exact assignment solver and its compiled kernels. It knows no policy."""
