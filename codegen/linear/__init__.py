"""The solver for linear dynamics with a quadratic cost."""
