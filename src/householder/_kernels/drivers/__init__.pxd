"""One loop over the batch for each route, and the table of routes."""
