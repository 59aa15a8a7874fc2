"""Compiles this folder as one unit, with definitions ahead of their users."""

include "fold_series.pyx"
include "merge_at_once.pyx"
