"""OPC UA's JSON, after part 14, 7.2.5 and part 6, 5.4.2."""

import pytest

from tests.connectors.payloads.rig import Rig

ISO = "2025-01-31T12:00:00Z"
BAD, UNCERTAIN = 0x808C_0000, 0x4090_0000  # BadSensorFailure, UncertainLastUsableValue
NETWORK = {"MessageId": "1", "MessageType": "ua-data", "PublisherId": "plc"}
LAYOUTS = {
    "both headers": lambda fields: NETWORK | {"Messages": [{"DataSetWriterId": 1, "Payload": fields}]},
    "network header": lambda fields: NETWORK | {"Messages": [fields]},
    "network header, one message": lambda fields: NETWORK | {"Messages": fields},
    "data set header": lambda fields: {"DataSetWriterId": 1, "Payload": fields},
    "data set headers": lambda fields: [{"DataSetWriterId": 1, "Payload": fields}],
    "no header": lambda fields: fields,
    "no headers": lambda fields: [fields],
}
MISSING = (9, "a", 0, "missing")


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize(
    ("field", "expected"),
    [
        (1.5, (9, "a", 1.5, "good")),
        ({"Type": 11, "Body": 1.5}, (9, "a", 1.5, "good")),
        ({"Value": 1.5, "ServerTimestamp": ISO}, (0, "a", 1.5, "good")),
        ({"Value": 1.5, "SourceTimestamp": ISO, "StatusCode": UNCERTAIN}, (0, "a", 1.5, "uncertain")),
        ({"UaType": 11, "Value": 1.5, "Status": {"Code": UNCERTAIN}}, (9, "a", 1.5, "uncertain")),
        ({"Value": 1.5, "Status": {}}, (9, "a", 1.5, "good")),
        ({"Value": {"Type": 11, "Body": 1.5}, "Status": BAD}, (9, "a", 1.5, "bad")),
        ({"Type": 23, "Body": {"Value": {"Type": 11, "Body": 1.5}, "Status": UNCERTAIN}}, (9, "a", 1.5, "uncertain")),
        ({"Type": 19, "Body": BAD}, MISSING),
        ({"Type": 19, "Body": 0}, MISSING),
        ({"Type": "StatusCode", "Body": BAD}, MISSING),
        ({"Value": {"Type": 19, "Body": BAD}}, MISSING),
        ({"UaType": 19, "Value": BAD}, MISSING),
        ({"UaType": 19, "Value": {"Code": BAD}}, MISSING),
        ({"Code": BAD, "Symbol": "BadSensorFailure"}, MISSING),
        ({"StatusCode": {"Code": BAD}, "SourceTimestamp": ISO}, (0, "a", 0, "missing")),
    ],
    ids=str,
)
def test_each_encoding_of_a_field_with_and_without_each_header(layout, field, expected):
    rig = Rig(a='tag = "NH4"')
    assert (rig.send("works/a", LAYOUTS[layout]({"NO3": 7, "NH4": field})), rig.reasons) == ([expected], [])


@pytest.mark.parametrize("path", ["Payload.NH4", "Payload.NH4.Body"])
def test_neither_a_path_nor_an_ignored_quality_makes_a_value_of_a_status(path):
    rig = Rig(a=f'value_path = "{path}", quality_path = ""')
    assert rig.send("works/a", {"Payload": {"NH4": {"Type": 19, "Body": BAD}}}) == [MISSING]


def test_a_sample_of_opc_publisher_that_has_only_a_status_is_missing():
    rig = Rig(a='tag = "NH4", value_path = "Value.Value"')
    sample = {"DisplayName": "NH4", "Value": {"StatusCode": {"Code": BAD}, "SourceTimestamp": ISO}}
    assert rig.send("works/a", sample) == [(0, "a", 0, "missing")]


def test_the_status_of_a_message_counts_beside_a_path_too():
    rig = Rig(a='value_path = "Payload.NH4"')
    assert rig.send("works/a", {"Status": BAD, "Payload": {"NH4": 1.5}}) == [(9, "a", 1.5, "bad")]
