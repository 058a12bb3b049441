"""The fleet's programs in cvxpy, as the reference engine solves them."""
