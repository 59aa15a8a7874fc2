"""Shows the options of options.pxd to Python."""
