"""Condition, rank and backward error."""
