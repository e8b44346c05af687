"""Roots, norms, powers, logarithms and inverse angles at the edges of their domains."""

from metampc.spec.edges.functions import Functions, held, softened, within_domain

__all__ = ["Functions", "held", "softened", "within_domain"]
