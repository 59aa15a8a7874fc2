"""Compiles the functions that are `compiled_once`, above qr/, as far as these modules reach."""

cimport householder._kernels.fitting.matrix_fit  # no-cython-lint
cimport householder._kernels.series.strips  # no-cython-lint
cimport householder._kernels.fitting.tile_fit  # no-cython-lint
