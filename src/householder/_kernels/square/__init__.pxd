"""What `solve` does about square systems whose first answer fails its check."""
