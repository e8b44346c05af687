"""The finished problem as data: its expressions, the networks' features and the LQR."""

from typing import TYPE_CHECKING

from metampc.moves import forwarder

if TYPE_CHECKING:
    from metampc.spec.data import Spec as Spec

__getattr__ = forwarder(__name__)
