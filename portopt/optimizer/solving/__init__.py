"""The solvers beneath the optimiser. They do not depend on mandates or results.

A `Programme` states a problem once, as affine expressions in the weights and in atoms, which are convex
functions of the weights. Each atom writes a small relaxation of itself into a `Model`, a backend solves
the model, and the atoms tighten it until its solution solves the full problem.
"""
