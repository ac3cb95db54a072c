"""OPC UA in JSON: the messages of PubSub (part 14, 7.2.5), and DataValue, Variant and StatusCode (part 6, 5.4.2)."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

from connectors.payloads.paths import Place
from connectors.payloads.samples import Entries, Sample

_STATUS_CODE_TYPES = (19, "19", "StatusCode")  # the built-in type, by its number or its name
_NOT_GOOD = 1 << 30  # codes from here on are uncertain or bad
_DATA_VALUE_KEYS = ("SourceTimestamp", "ServerTimestamp", "UaType")
_STATUS_KEYS = ("Status", "StatusCode")
_DATA_SET_HEADER = frozenset(
    (
        *("DataSetWriterId", "DataSetWriterName", "PublisherId", "WriterGroupName", "SequenceNumber"),
        *("MetaDataVersion", "MinorVersion", "Timestamp", "Status", "MessageType", "Valid"),
    )
)


def is_message(document: Mapping[str, Any]) -> bool:
    """Whether the document is a PubSub message. One that has neither of the two headers is read as free-form JSON."""
    if isinstance(document.get("Payload"), dict) or str(document.get("MessageType")).startswith("ua-"):
        return True
    messages = document.get("Messages")
    if not isinstance(messages, list | dict):
        return False
    if "MessageId" in document or "PublisherId" in document or len(document) == 1 or not messages:
        return True
    listed = messages if isinstance(messages, list) else [messages]
    return any(isinstance(message, dict) and "Payload" in message for message in listed)


def samples(document: Mapping[str, Any]) -> Entries:
    messages = document.get("Messages", document)
    listed = messages if isinstance(messages, list) else [messages]
    for number, message in enumerate(listed, 1):
        if not isinstance(message, dict) or not isinstance(message.get("Payload", {}), dict):
            yield f"message {number} has no object 'Payload'"
        elif "Payload" in message:
            yield from _data_set(message["Payload"], message, (document, listed, message, message["Payload"]))
        elif message is not document and not message.keys() <= _DATA_SET_HEADER:  # a header alone is a keep-alive
            yield from _data_set(message, message, (document, listed, message))


def _data_set(fields: Mapping[str, Any], header: Mapping[str, Any], ancestors: tuple[Any, ...]) -> Iterator[Sample]:
    """One sample for each field of a DataSetMessage.

    If the message has no header, ``header`` is the same object as ``fields``, which may then hold a Timestamp.
    """
    network = ancestors[0]
    names = {
        "publisher": header.get("PublisherId", network.get("PublisherId")),
        "writer": header.get("DataSetWriterId"),
    }
    labels = tuple((key, str(name)) for key, name in names.items() if name is not None)
    message_status = status_code(header.get("Status"))
    if header is fields and not is_poor_status(header.get("Status")):  # it may be the status of a pump
        message_status = None
    for tag, field in fields.items():
        place, time, status = _unwrap(Place((*ancestors, field), (tag,)))
        value = None if has_no_value(place) else place.value
        status = "Bad" if header.get("Valid") is False else status or message_status
        yield Sample(tag, value, time or header.get("Timestamp"), status, "opc-ua", labels, place=place)


def _unwrap(place: Place) -> tuple[Place, object, object]:
    """Descend through DataValues and Variants. Return the value's place, and the innermost time and status."""
    time = status = None
    while isinstance(wrapper := place.value, dict) and not is_status(wrapper) and _is_wrapper(wrapper):
        time = wrapper.get("SourceTimestamp") or wrapper.get("ServerTimestamp") or time
        status = status_code(wrapper.get("Status", wrapper.get("StatusCode"))) or status
        key = "Body" if "Body" in wrapper else "Value"
        place = Place((*place.nodes, wrapper.get(key)), (*place.keys, key))
    return place, time, status


def _is_wrapper(node: Mapping[str, Any]) -> bool:
    """Whether an object is a DataValue or a Variant. Either leaves out a value that is null."""
    return not node or any(key in node for key in ("Value", "Body", "Type", *_DATA_VALUE_KEYS, *_STATUS_KEYS))


def is_data_value(node: Mapping[str, Any]) -> bool:
    """Whether an object in free-form JSON has the keys that are typical of a DataValue."""
    value = node.get("Value")
    return any(key in node for key in _DATA_VALUE_KEYS) or (isinstance(value, dict) and "Body" in value)


def is_variant(node: Mapping[str, Any]) -> bool:
    return "Type" in node and "Body" in node


def is_status(node: object) -> bool:
    """Whether it is a StatusCode written as an object."""
    return isinstance(node, dict) and bool(node) and node.keys() <= {"Code", "Symbol"}


def is_poor_status(given: object) -> bool:
    """Whether the value under a key such as "Status" can only mean uncertain or bad data."""
    code = status_code(given)
    if isinstance(code, str):
        return code.casefold().startswith(("bad", "uncertain"))
    return isinstance(code, int) and _NOT_GOOD <= code < 1 << 32


def status_code(given: object) -> object:
    """The number or the symbol of a StatusCode. Good may be written as an object with neither, which gives None."""
    return given.get("Code", given.get("Symbol")) if isinstance(given, dict) else given


def has_no_value(place: Place) -> bool:
    """Whether a status was sent instead of the value (part 14, 5.3.2), or a DataValue has only its status."""
    value = place.value
    if isinstance(value, dict):
        only_status = bool(value) and value.keys() <= {*_DATA_VALUE_KEYS, *_STATUS_KEYS}
        if only_status or is_status(value):
            return True
    parent = place.parent
    if not isinstance(parent, dict):
        return False
    if place.key == "Body":
        return parent.get("Type") in _STATUS_CODE_TYPES
    if place.key == "Value":  # outside OPC UA, a "Type" of 19 beside a "Value" may mean anything
        typed_as_status = parent.get("Type", parent.get("DataType")) in _STATUS_CODE_TYPES and is_poor_status(value)
        return typed_as_status or parent.get("UaType") in _STATUS_CODE_TYPES
    return False
