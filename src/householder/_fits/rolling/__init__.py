"""Fits over trailing windows: the call, and the plan of its windows."""
