"""What differs between the solvers, and where acados is found."""
