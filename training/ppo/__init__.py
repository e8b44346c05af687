"""PPO on the paper's complete policy, with its differentiable LQR."""

from metampc.moves import forwarder

__getattr__ = forwarder(__name__)
