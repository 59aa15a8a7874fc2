"""What the drivers share: costs, and the launch of their loops."""
