"""Compiles this folder as one unit, with definitions ahead of their users."""

include "interpreter.pyx"
include "evaluate.pyx"
