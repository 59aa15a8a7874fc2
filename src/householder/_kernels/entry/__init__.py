"""From Python and C calls to jobs. __init__.pxd describes this folder."""
