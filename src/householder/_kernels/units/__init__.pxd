"""What is compiled apart, for each type and instruction set."""
