"""The driver: the one process that plans cells, holds the lease and commits results."""
