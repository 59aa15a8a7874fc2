"""Compiles this folder as one unit, with definitions ahead of their users."""

include "apply.pyx"
include "factor_lanes.pyx"
include "factor_matrix.pyx"
include "solve_factored.pyx"
include "unit_reflector.pyx"
