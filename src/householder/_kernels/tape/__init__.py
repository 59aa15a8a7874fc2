"""The interpreter of traced models. __init__.pxd describes this folder."""
