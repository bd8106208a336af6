"""The system model: scenario, channels, constraints and rates. NumPy only."""
