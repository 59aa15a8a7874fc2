"""Condition and rank."""
