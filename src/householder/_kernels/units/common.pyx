"""Compiles the functions that are `compiled_once`, above qr/, as far as these modules reach."""

cimport householder._kernels.fitting.matrix_fit  # no-cython-lint
cimport householder._kernels.fitting.series  # no-cython-lint
cimport householder._kernels.fitting.tile_fit  # no-cython-lint
