"""Sparkplug B's protobuf payload, built from the field numbers in chapter 6 of its specification."""

from __future__ import annotations

import struct
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import Any

from google.protobuf import descriptor_pb2, descriptor_pool, message_factory
from google.protobuf.message import DecodeError

from connectors.errors import InputError
from connectors.payloads.limits import MAX_BYTES, MAX_NESTING, TOO_DEEP, check_entries

# Text is declared as bytes, so that one name in another encoding does not spoil the whole message.
_SCHEMA = {
    "Payload": {
        "timestamp": (1, "uint64"),
        "metrics": (2, "Metric"),
        "seq": (3, "uint64"),
        "uuid": (4, "bytes"),
        "body": (5, "bytes"),
    },
    "Metric": {
        "name": (1, "bytes"),
        "alias": (2, "uint64"),
        "timestamp": (3, "uint64"),
        "datatype": (4, "uint32"),
        "is_historical": (5, "bool"),
        "is_null": (7, "bool"),
        "properties": (9, "PropertySet"),
        "int_value": (10, "uint32"),
        "long_value": (11, "uint64"),
        "float_value": (12, "float"),
        "double_value": (13, "double"),
        "boolean_value": (14, "bool"),
        "string_value": (15, "bytes"),
        "template_value": (18, "Template"),
    },
    "Template": {"metrics": (2, "Metric"), "is_definition": (5, "bool")},
    "PropertySet": {"keys": (1, "bytes"), "values": (2, "PropertyValue")},
    "PropertyValue": {"is_null": (2, "bool"), "int_value": (3, "uint32"), "long_value": (4, "uint64")},
}
_REPEATED = ("metrics", "keys", "values")
_SIGNED_BITS = {1: 8, 2: 16, 3: 32, 4: 64}  # by Sparkplug's datatype number: Int8 to Int64
_BOOLEAN = 11  # a datatype number
_COMPRESSED = b"SPBV1.0_COMPRESSED"  # the uuid with which Eclipse Tahu marks a payload that has another in its body
# Values of zlib's wbits parameter.
_ZLIB_OR_GZIP = zlib.MAX_WBITS | 32
_BARE_DEFLATE = -zlib.MAX_WBITS
# The datatype numbers that are read from each protobuf field.
_DATATYPES = {
    "int_value": range(1, 9),
    "long_value": range(1, 9),
    "float_value": (9, 10),
    "double_value": (9, 10),
    "boolean_value": (_BOOLEAN,),
    "string_value": (12, 14),
}


@dataclass(frozen=True, slots=True)
class Metric:
    """One value of a payload. ``field`` names the protobuf field that held it, and ``raw`` is that field's content.

    For a member of a template, ``name`` and ``alias`` are the template's, and ``members`` is the path within it, such
    as "/Motor/Speed".
    """

    name: str | None
    alias: int | None
    members: str
    datatype: int
    time: int | None
    historical: bool
    null: bool
    quality: int | None
    field: str
    raw: Any

    def value(self, datatype: int) -> object:
        """The value. Integers are sent unsigned, so only the datatype distinguishes 65531 from -5."""
        if self.null:
            return None
        if not self.field:
            raise InputError("the metric holds no number")
        if datatype and datatype not in _DATATYPES[self.field]:
            raise InputError(f"its {self.field} does not fit the Sparkplug datatype {datatype}, or that is no number")
        if self.field == "string_value":
            return self.raw.decode(errors="replace")
        if self.field == "float_value":
            short = float(f"{self.raw:.7g}")  # 0.44, not 0.4399999976158142
            return short if abs(short) < 3e38 and struct.pack("f", short) == struct.pack("f", self.raw) else self.raw
        if bits := _SIGNED_BITS.get(datatype):
            bits = min(bits, 32) if self.field == "int_value" else bits
            return (self.raw + 2 ** (bits - 1)) % 2**bits - 2 ** (bits - 1)
        if not datatype and self.field in ("int_value", "long_value") and self.raw > 127:
            raise InputError(
                "its sign is unknown until a birth gives its datatype; set rebirth = true, or restart the node"
            )
        return self.raw


@dataclass(frozen=True)
class Payload:
    time: int | None
    seq: int | None
    metrics: list[Metric]


@cache
def _payload_class() -> Any:
    kinds = descriptor_pb2.FieldDescriptorProto
    file = descriptor_pb2.FileDescriptorProto(name="sparkplug_b.proto", syntax="proto2")
    for message, fields in _SCHEMA.items():
        context_objects = file.message_type.add(name=message)
        for name, (number, kind) in fields.items():
            label = kinds.LABEL_REPEATED if name in _REPEATED else kinds.LABEL_OPTIONAL
            typed = {"type_name": f".{kind}"} if kind in _SCHEMA else {}
            code = kinds.TYPE_MESSAGE if typed else getattr(kinds, f"TYPE_{kind.upper()}")
            context_objects.field.add(name=name, number=number, label=label, type=code, **typed)
    pool = descriptor_pool.DescriptorPool()
    pool.Add(file)
    return message_factory.GetMessageClass(pool.FindMessageTypeByName("Payload"))


def decode(data: bytes) -> Payload:
    payload = _parsed(data)
    if payload.uuid == _COMPRESSED:
        payload = _unwrapped(payload)
    if payload.body and not payload.metrics:
        raise InputError("the payload has a body of an unknown kind, and no metrics")
    check_entries(len(payload.metrics))
    metrics: list[Metric] = []
    for outer in payload.metrics:
        for metric in _metrics(outer, payload.timestamp):
            metrics.append(metric)
            check_entries(len(metrics))
    return Payload(payload.timestamp or None, _optional(payload, "seq"), metrics)


def _metrics(outer: Any, payload_time: int) -> Iterator[Metric]:
    """The values of one protobuf metric: its own, or those of its members if it is a template."""
    name = outer.name.decode(errors="replace") or None
    alias = _optional(outer, "alias")
    for members, metric in _flatten(outer, "", 1):
        field = next((field for field in _DATATYPES if metric.HasField(field)), "")
        historical = metric.is_historical or outer.is_historical
        time = metric.timestamp or outer.timestamp or None
        if time is None and not historical:
            time = payload_time or None
        quality = _quality(metric if metric.HasField("properties") else outer)
        raw = getattr(metric, field) if field else None
        yield Metric(name, alias, members, metric.datatype, time, historical, metric.is_null, quality, field, raw)


def _parsed(data: bytes) -> Any:
    try:
        return _payload_class().FromString(data)
    except DecodeError:
        raise InputError("the payload is not Sparkplug B's protobuf, or is cut short") from None


def _unwrapped(envelope: Any) -> Any:
    """The payload in a compressed one. Its metric "algorithm" says DEFLATE, which is the default, or GZIP."""
    named = (metric.string_value for metric in envelope.metrics if metric.name == b"algorithm")
    algorithm = next(named, b"DEFLATE").decode(errors="replace")
    if algorithm.upper() not in ("DEFLATE", "GZIP"):
        raise InputError(f"the payload is compressed with {algorithm!r:.40}; only DEFLATE and GZIP are read")
    payload = _parsed(_decompressed(envelope.body))
    if payload.uuid == _COMPRESSED:
        raise InputError("the payload is compressed twice")
    for field in ("seq", "timestamp"):
        if envelope.HasField(field) and not payload.HasField(field):
            setattr(payload, field, getattr(envelope, field))
    return payload


def _decompressed(body: bytes) -> bytes:
    """Decompress a body. It stops at the size limit for payloads, however much the body would expand to."""
    for wrapping in (_ZLIB_OR_GZIP, _BARE_DEFLATE):
        stream = zlib.decompressobj(wrapping)
        try:
            data = stream.decompress(body, MAX_BYTES + 1)
        except zlib.error:
            continue
        if len(data) > MAX_BYTES:
            raise InputError(f"the payload unpacks to more than the limit of {MAX_BYTES:,} bytes; send smaller batches")
        if stream.eof:
            return data
    raise InputError("the compressed payload is damaged, or is cut short")


def rebirth_request(now: float) -> bytes:
    payload = _payload_class()(timestamp=round(now * 1000))
    payload.metrics.add(
        name=b"Node Control/Rebirth", timestamp=payload.timestamp, datatype=_BOOLEAN, boolean_value=True
    )
    return bytes(payload.SerializeToString())


def _optional(message: Any, field: str) -> int | None:
    return getattr(message, field) if message.HasField(field) else None


def _flatten(metric: Any, members: str, depth: int) -> Iterator[tuple[str, Any]]:
    if depth > MAX_NESTING:
        raise InputError(TOO_DEEP)
    if not metric.HasField("template_value"):
        yield members, metric
    elif not metric.template_value.is_definition:
        for member in metric.template_value.metrics:
            yield from _flatten(member, f"{members}/{member.name[:200].decode(errors='replace')}", depth + 1)


def _quality(metric: Any) -> int | None:
    for key, given in zip(metric.properties.keys, metric.properties.values, strict=False):
        if key == b"Quality" and not given.is_null:
            return int(given.int_value or given.long_value)
    return None
