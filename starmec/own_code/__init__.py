"""Users' own functions: finding, hashing, sending and calling them."""
