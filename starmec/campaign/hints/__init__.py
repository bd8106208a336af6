"""Turning lines that were typed as in MATLAB, Python or Windows into TOML, to show in error messages.

A correction is only ever shown, never applied, since it is a guess.
"""
