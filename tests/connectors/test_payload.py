import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from connectors.errors import InputError
from connectors.payload import decode
from connectors.records import Reading

NOON = 1_769_860_800.0  # 2026-01-31 12:00 UTC


@pytest.mark.parametrize(
    ("payload", "time", "value"),
    [
        (b'{"time": "2026-01-31T12:00:00Z", "value": 0.44}', NOON, 0.44),
        (b'{"time": "2026-01-31T13:00:00+01:00", "value": 3}', NOON, 3),
        (b" 0.44\n", NOON + 9, 0.44),
        (b"+.5", NOON + 9, 0.5),
    ],
)
def test_native_payloads(payload, time, value):
    assert decode("a", payload, NOON + 9) == Reading(time, "a", value)


@pytest.mark.parametrize(
    ("payload", "reason"),
    [
        *[(text, "no finite number") for text in (b"", b"NaN", b"1e999", b"true", b'{"value": null}', b"[" * 60_000)],
        (b'{"time": "2026-01-31T12:00:00", "value": 1}', "no offset"),
        (b'{"time": "noon", "value": 1}', "not ISO 8601"),
        (b'{"timestamp": 1600000000, "value": 1}', "under the key 'time'"),
        (b'{"time": "2027-01-31T12:00:00Z", "value": 1}', "in the future"),
        (b"1" * 70_000, "the limit"),
    ],
    ids=lambda value: value[:20],
)
def test_what_cannot_be_used_gets_its_reason(payload, reason):
    with pytest.raises(InputError, match=reason):
        decode("a", payload, NOON)


@given(st.binary() | st.text().map(lambda text: f'{{"value": 1, "time": "{text}"}}'.encode(errors="replace")))
def test_no_bytes_crash_the_decoder(payload):
    try:
        assert math.isfinite(decode("a", payload, NOON).value)
    except InputError as error:
        assert str(error)
