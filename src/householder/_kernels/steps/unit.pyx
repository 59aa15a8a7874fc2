"""Compiles this folder as one unit, with definitions ahead of their users."""

include "back_substitution.pyx"
include "trailing_update.pyx"
