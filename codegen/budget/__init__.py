"""Upper bounds on instructions, derived from the generated C."""
