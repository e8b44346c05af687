"""The estimator, the delay, and parameters that change at run time."""
