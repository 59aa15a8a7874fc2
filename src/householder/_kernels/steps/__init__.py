"""The method's three steps. Read reference.pyx first; __init__.pxd describes the rest."""
