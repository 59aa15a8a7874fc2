"""Labelled inputs and results, behind `householder.xarray`."""
