"""Limits on one message, which bound the time and memory that decoding takes.

They are assumptions, chosen to be far above what gateways send.
"""

from __future__ import annotations

from connectors.errors import InputError

MAX_BYTES = 4 * 2**20
MAX_NESTING = 32
MAX_ENTRIES = 50_000

TOO_DEEP = f"the payload is nested deeper than the limit of {MAX_NESTING} levels"


def check_size(payload: bytes) -> None:
    if len(payload) > MAX_BYTES:
        raise InputError(f"the payload has {len(payload):,} bytes and the limit is {MAX_BYTES:,}; send smaller batches")


def check_entries(count: int) -> None:
    if count > MAX_ENTRIES:
        raise InputError(f"the payload has more entries than the limit of {MAX_ENTRIES:,}; send smaller batches")


def check_nesting(document: object) -> None:
    level = [document]
    for _ in range(MAX_NESTING):
        children: list[object] = []
        for node in level:
            if isinstance(node, dict):
                children.extend(node.values())
            elif isinstance(node, list):
                children.extend(node)
        level = [child for child in children if isinstance(child, dict | list)]
        if not level:
            return
    raise InputError(TOO_DEEP)
