"""OPC UA in JSON: the messages of PubSub (part 14, 7.2.5), and DataValue, Variant and StatusCode (part 6, 5.4.2)."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

from connectors.payloads.paths import Place
from connectors.payloads.samples import Entries, Sample

_STATUS_CODE_TYPES = (19, "19", "StatusCode")  # the built-in type, by its number or its name
_NOT_GOOD = 1 << 30  # codes from here on are uncertain or bad
_MARKS = ("SourceTimestamp", "ServerTimestamp", "UaType")
_STATUS_KEYS = ("Status", "StatusCode")
_DATA_SET_HEADER = frozenset(
    (
        *("DataSetWriterId", "DataSetWriterName", "PublisherId", "WriterGroupName", "SequenceNumber"),
        *("MetaDataVersion", "MinorVersion", "Timestamp", "Status", "MessageType", "Valid"),
    )
)


def is_message(document: Mapping[str, Any]) -> bool:
    """Without both of its headers a message is flat JSON, and is read as that."""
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


def _data_set(fields: Mapping[str, Any], header: Mapping[str, Any], above: tuple[Any, ...]) -> Iterator[Sample]:
    """Without the header of the DataSetMessage, ``header`` is the fields themselves, and may hold a Timestamp."""
    network = above[0]
    names = {
        "publisher": header.get("PublisherId", network.get("PublisherId")),
        "writer": header.get("DataSetWriterId"),
    }
    labels = tuple((key, str(name)) for key, name in names.items() if name is not None)
    message_status = status_code(header.get("Status"))
    if header is fields and not is_poor_status(header.get("Status")):  # it may be the status of a pump
        message_status = None
    for tag, field in fields.items():
        place = Place((*above, field), (tag,))
        time = status = None
        while isinstance(wrapper := place.value, dict) and not is_status(wrapper) and _is_wrapper(wrapper):
            time = wrapper.get("SourceTimestamp") or wrapper.get("ServerTimestamp") or time
            status = status_code(wrapper.get("Status", wrapper.get("StatusCode"))) or status
            key = "Body" if "Body" in wrapper else "Value"
            place = Place((*place.nodes, wrapper.get(key)), (*place.keys, key))
        value = None if has_no_value(place) else place.value
        status = "Bad" if header.get("Valid") is False else status or message_status
        yield Sample(tag, value, time or header.get("Timestamp"), status, "opc-ua", labels, place=place)


def _is_wrapper(node: Mapping[str, Any]) -> bool:
    """Whether an object is a DataValue or a Variant. Either leaves out a value that is null."""
    return not node or any(key in node for key in ("Value", "Body", "Type", *_MARKS, *_STATUS_KEYS))


def is_data_value(node: Mapping[str, Any]) -> bool:
    """Whether an object in JSON of no known make bears the marks of a DataValue."""
    value = node.get("Value")
    return any(key in node for key in _MARKS) or (isinstance(value, dict) and "Body" in value)


def is_variant(node: Mapping[str, Any]) -> bool:
    return "Type" in node and "Body" in node


def is_status(node: object) -> bool:
    """Whether it is a StatusCode written as an object."""
    return isinstance(node, dict) and bool(node) and node.keys() <= {"Code", "Symbol"}


def is_poor_status(given: object) -> bool:
    """Whether something under a key such as "Status" can mean nothing but uncertain or bad data."""
    code = status_code(given)
    if isinstance(code, str):
        return code.casefold().startswith(("bad", "uncertain"))
    return isinstance(code, int) and _NOT_GOOD <= code < 1 << 32


def status_code(given: object) -> object:
    """The number or the symbol of a StatusCode. As an object, Good has neither."""
    return given.get("Code", given.get("Symbol")) if isinstance(given, dict) else given


def has_no_value(place: Place) -> bool:
    """Whether a status stands in the place of the value (part 14, 5.3.2), or a DataValue has only its status."""
    value = place.value
    if isinstance(value, dict):
        only_status = bool(value) and value.keys() <= {*_MARKS, *_STATUS_KEYS}
        if only_status or is_status(value):
            return True
    holder = place.nodes[-2] if len(place.nodes) > 1 else None
    if not isinstance(holder, dict):
        return False
    if place.key == "Body":
        return holder.get("Type") in _STATUS_CODE_TYPES
    if place.key == "Value":  # outside OPC UA, a "Type" of 19 beside a "Value" may mean anything
        said_to_be = holder.get("Type", holder.get("DataType")) in _STATUS_CODE_TYPES and is_poor_status(value)
        return said_to_be or holder.get("UaType") in _STATUS_CODE_TYPES
    return False
