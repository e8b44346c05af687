"""The largest problem that is accepted."""

MAX_STATES = 64
MAX_INPUTS = 32
"""The solver keeps the inputs that sit on a bound as the bits of a 32-bit word."""
MAX_SIGNALS = 64
MAX_OUTPUTS = 64
MAX_DELAY = 100
MAX_PARAMETERS = 256
MAX_CONSTRAINTS = 256
MAX_HORIZON = 1000
MAX_EPISODE_STEPS = 100_000
MAX_SUBSTEPS = 100
MAX_NEWTON_STEPS = 16
MAX_ITERATIONS = 10_000
MAX_OPERATIONS = 200_000
"""In one step of the model, substeps included, or in one cost or the constraints."""
MAX_BUDGET = 10**9
"""Instructions per step, which the runtime counts in 32 bits."""
