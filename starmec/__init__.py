"""starmec."""
