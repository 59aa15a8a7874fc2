"""The errors of predictions, in one module that is compiled once for all types."""
