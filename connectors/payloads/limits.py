"""How much one message may hold. Each limit is far above what gateways send."""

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
        children = (
            node.values() if isinstance(node, dict) else node for node in level if isinstance(node, dict | list)
        )
        level = [child for group in children for child in group if isinstance(child, dict | list)]
        if not level:
            return
    raise InputError(TOO_DEEP)
