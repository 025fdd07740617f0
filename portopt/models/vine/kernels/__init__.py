"""The compiled arithmetic of pair copulas. Its modules load numba, so they are imported where needed.

Variables are held as normal scores, z = Phi^-1(u): a rotation is then a change of sign and a Gaussian copula
is linear.
"""
