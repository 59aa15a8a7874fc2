"""Compiles this folder as one unit, with definitions ahead of their users."""

include "basis_qr.pyx"
include "fit_rolling.pyx"
