"""What a campaign file points at: channel files and users' code."""
