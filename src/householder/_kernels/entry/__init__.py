"""From Python and C calls to jobs."""
