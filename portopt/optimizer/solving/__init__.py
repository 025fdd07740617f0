"""The solvers beneath the optimiser. They do not depend on mandates or results.

A solve has four steps:

1. A `Programme` holds the variables: the weights, and the values of atoms. An atom is a convex function of
   the weights, such as CVaR. The objective and the limits are affine in these variables.
2. A `Task` (an objective and its limits) builds a `Model`. Each atom adds a small relaxation of itself.
3. A backend solves the model.
4. Each atom's `Refiner` tightens the relaxation where it understates the atom. Steps 3 and 4 repeat until
   the relaxation is exact at the solution.

In this package, the "price" of a row is its Lagrange multiplier. A "kink" is a point where a slope jumps, as
that of a trading cost does at the current holding. A row's "excess" is the amount by which it is violated.
"""
