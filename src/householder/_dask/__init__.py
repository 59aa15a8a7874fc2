"""The graphs and tasks behind `householder.dask`."""
