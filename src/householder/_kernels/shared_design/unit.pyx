"""Compiles this folder as one unit, with definitions ahead of their users."""

include "basis.pyx"
include "basis_products.pyx"
include "basis_solve.pyx"
include "fit_series.pyx"
include "strips.pyx"
