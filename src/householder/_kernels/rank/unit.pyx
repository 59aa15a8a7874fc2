"""Compiles this folder as one unit, with definitions ahead of their users."""

include "factors.pyx"
include "decomposition.pyx"
include "least_norm.pyx"
