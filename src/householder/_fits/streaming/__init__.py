"""The state of a fit whose rows arrive in pieces: an Accumulator's, or that of Dask's chunks."""
