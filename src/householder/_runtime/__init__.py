"""Threads, instruction sets, optional libraries and stored state."""
