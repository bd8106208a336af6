"""Where compiled kernels are kept, and who compiles them. Nothing here imports Numba.

A piece is one archive of machine code, at <kernel sources>/<machine>/<name>.zip in a cache. It appears in one
step and never changes, so it is its own mark of being finished, and safe to copy between nodes.
"""
