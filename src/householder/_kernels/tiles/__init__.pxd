"""Moving numbers between the caller's arrays and tiles."""
