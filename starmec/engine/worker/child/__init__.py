"""What runs in a worker's child: the solving."""
