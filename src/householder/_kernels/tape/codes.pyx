"""Shows the operations of codes.pxd to Python."""
