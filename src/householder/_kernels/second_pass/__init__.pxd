"""What is found by going over the rows of a finished fit again."""
