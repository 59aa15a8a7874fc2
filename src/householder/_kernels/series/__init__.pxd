"""One design and many series, fitted in its orthonormal basis."""
