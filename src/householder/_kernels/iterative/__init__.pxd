"""Loops of solves: the driver that they share, and the robust and bounded fits."""
