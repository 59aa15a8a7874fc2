"""Fits under bounds: the calls, their constraints, and the second look in double precision."""
