"""Compiles the functions that are `compiled_once` in tiles/, steps/ and qr/."""

cimport householder._kernels.qr.blocked  # no-cython-lint
cimport householder._kernels.qr.elimination  # no-cython-lint
cimport householder._kernels.qr.graded  # no-cython-lint
cimport householder._kernels.qr.side_chunks  # no-cython-lint
