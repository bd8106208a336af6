"""The compiled inner loops of the joint solver.

Users are rows here: g is (K, N). Rates are in nats per second and hertz. The gradient of a real f in a
complex z is df/dRe(z) + j df/dIm(z). phi is (2, M): row 0 transmits, row 1 reflects.
"""
