"""Compiles this folder as one unit, with definitions ahead of their users."""

include "fit_lanes.pyx"
include "fit_long_rows.pyx"
include "fit_matrix.pyx"
include "fit_parts.pyx"
include "fit_small.pyx"
include "fit_wide.pyx"
include "partial_qr_matrix.pyx"
