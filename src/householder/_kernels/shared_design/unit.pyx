"""Compiles this folder as one unit, with definitions ahead of their users."""

include "basis.pyx"
include "products.pyx"
include "gram.pyx"
include "fit_series.pyx"
include "strips.pyx"
