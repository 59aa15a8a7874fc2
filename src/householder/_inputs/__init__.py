"""Reading and checking what callers pass: containers, shapes, labels and options."""
