"""Compiles this folder as one unit, with definitions ahead of their users."""

include "solve_lanes.pyx"
include "solve_matrix.pyx"
