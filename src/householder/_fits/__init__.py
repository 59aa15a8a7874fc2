"""The fitting functions, and the steps that they share."""
