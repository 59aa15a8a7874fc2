"""Compiles the functions that are `compiled_once` in the folders after qr/."""

cimport householder._kernels.fitting.matrix_fit  # no-cython-lint
cimport householder._kernels.fitting.polynomial  # no-cython-lint
cimport householder._kernels.fitting.solver  # no-cython-lint
cimport householder._kernels.fitting.stages  # no-cython-lint
cimport householder._kernels.fitting.summary  # no-cython-lint
cimport householder._kernels.fitting.tile_fit  # no-cython-lint
cimport householder._kernels.fitting.weighted_rows  # no-cython-lint
cimport householder._kernels.fitting.writer  # no-cython-lint
cimport householder._kernels.rank.decomposition  # no-cython-lint
cimport householder._kernels.rank.least_norm  # no-cython-lint
cimport householder._kernels.second_pass.row_products  # no-cython-lint
cimport householder._kernels.series.basis  # no-cython-lint
cimport householder._kernels.series.basis_products  # no-cython-lint
cimport householder._kernels.series.basis_solve  # no-cython-lint
cimport householder._kernels.series.strips  # no-cython-lint
