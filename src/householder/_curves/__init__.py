"""Nonlinear fits of the user's own model."""
