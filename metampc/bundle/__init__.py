"""A trained controller: its tuning, its networks, ONNX, and the stored form."""

from typing import TYPE_CHECKING

from metampc.moves import forwarder

if TYPE_CHECKING:
    from metampc.bundle.stored import Bundle as Bundle
    from metampc.bundle.stored import load_bundle as load_bundle
    from metampc.bundle.stored import save_bundle as save_bundle

__getattr__ = forwarder(__name__)
