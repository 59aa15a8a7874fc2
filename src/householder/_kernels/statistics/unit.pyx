"""Compiles this folder as one unit, with definitions ahead of their users."""

include "row_products.pyx"
include "second_pass.pyx"
