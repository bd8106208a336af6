"""Where workers come from. This code runs in the driver's process, and knows nothing of plans."""
