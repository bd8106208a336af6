"""Hashes of users' code, which change when its results may and otherwise stay."""
