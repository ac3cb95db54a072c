"""The native payload's encoder."""

from connectors.payloads.native import encode

__all__ = ["encode"]
