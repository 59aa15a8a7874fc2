"""Views of arrays, jobs, scratch, tasks and the tuning constants."""
