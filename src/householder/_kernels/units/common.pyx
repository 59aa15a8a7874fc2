"""Compiles the functions that are `compiled_once`, in these modules and all that they use."""

cimport householder._kernels.fitting.matrix_fit  # no-cython-lint
cimport householder._kernels.fitting.tile_fit  # no-cython-lint
