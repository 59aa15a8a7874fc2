"""Compiles this folder as one unit, with definitions ahead of their users."""

include "fit_bounded.pyx"
