"""The overloads behind `householder.numba`."""
