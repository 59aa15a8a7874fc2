"""Arrays, jobs, scratch and threads. __init__.pxd describes this folder."""
