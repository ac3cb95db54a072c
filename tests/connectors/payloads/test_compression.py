"""Sparkplug B as Eclipse Tahu compresses it."""

import gzip
import tracemalloc
import zlib

import pytest

from tests.connectors.payloads import sparkplug_bytes as spb
from tests.connectors.payloads.rig import Rig

SIGNAL = 'topic = "spBv1.0/g/+/n/d", tag = "Basin/NH4"'


def field(number, data):
    """A length-delimited field of protobuf."""
    length, varint = len(data), b""
    while length > 127:
        varint += bytes([length & 127 | 128])
        length >>= 7
    return bytes([number << 3 | 2]) + varint + bytes([length]) + data


def envelope(body, algorithm=None):
    metric = field(2, field(1, b"algorithm") + field(15, algorithm)) if algorithm else b""
    return metric + field(4, b"SPBV1.0_COMPRESSED") + field(5, body)


@pytest.mark.parametrize(
    ("compress", "algorithm"),
    [
        (zlib.compress, None),
        (zlib.compress, b"DEFLATE"),
        (lambda data: zlib.compress(data, wbits=-15), b"deflate"),
        (gzip.compress, b"GZIP"),
    ],
)
def test_births_and_data_are_unpacked(compress, algorithm):
    rig = Rig(a=SIGNAL)
    readings = rig.send("spBv1.0/g/DBIRTH/n/d", envelope(compress(spb.DBIRTH), algorithm), at=1)
    readings += rig.send("spBv1.0/g/DDATA/n/d", envelope(compress(spb.DDATA_2), algorithm))
    assert (readings, rig.reasons) == ([(0, "a", 0.44, "good"), (2, "a", 1.5, "good")], [])


@pytest.mark.parametrize(
    ("payload", "reason"),
    [
        (envelope(zlib.compress(spb.DBIRTH)[:-6]), "cut short"),
        (envelope(b"\xff\xff"), "damaged"),
        (envelope(b"x", b"LZ4"), "'LZ4'"),
        (envelope(zlib.compress(envelope(zlib.compress(spb.DBIRTH)))), "twice"),
        (field(4, b"other") + field(5, b"x"), "unknown kind"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_cannot_be_unpacked_is_set_aside(payload, reason):
    rig = Rig(a=SIGNAL)
    assert rig.send("spBv1.0/g/DBIRTH/n/d", payload) == []
    assert reason in rig.reasons[0]


def test_no_more_than_the_limit_is_unpacked():
    rig, payload = Rig(a=SIGNAL), envelope(zlib.compress(bytes(64 * 2**20), 1))
    tracemalloc.start()
    rig.send("spBv1.0/g/DDATA/n/d", payload)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert "unpacks to more than the limit" in rig.reasons[0] and peak < 16 * 2**20
