"""Compiles the functions that are `compiled_once` in tiles/, steps/ and qr/."""

cimport householder._kernels.qr.blocked  # no-cython-lint
cimport householder._kernels.qr.compact_wy  # no-cython-lint
cimport householder._kernels.qr.elimination  # no-cython-lint
cimport householder._kernels.qr.graded  # no-cython-lint
cimport householder._kernels.qr.multiply  # no-cython-lint
cimport householder._kernels.qr.pivoted  # no-cython-lint
cimport householder._kernels.qr.reduction  # no-cython-lint
cimport householder._kernels.qr.scaling  # no-cython-lint
cimport householder._kernels.qr.side_chunks  # no-cython-lint
cimport householder._kernels.steps.back_substitution  # no-cython-lint
cimport householder._kernels.steps.trailing_update  # no-cython-lint
cimport householder._kernels.tiles.gather  # no-cython-lint
