"""Searches without gradients: the schedule, the trigger, CMA-ES, the terminal value."""
