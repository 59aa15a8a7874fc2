"""For Cython only (views.pxd): nothing here can be called from Python."""
