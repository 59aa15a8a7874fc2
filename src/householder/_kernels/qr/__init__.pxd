"""QR factorisations built from the steps."""
