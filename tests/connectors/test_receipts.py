from contextlib import closing
from dataclasses import replace

from connectors.journal.store import Journal
from connectors.mqtt.client import RECEIVE_MAXIMUM, Inbox, Message
from connectors.mqtt.receipts import Receipts

FIRST = Message("works/a", b"0.5", 0.0, packet=1, qos=1)
AGAIN = replace(FIRST, received=9.0, redelivered=True)


def test_only_the_same_message_sent_again_is_known_after_a_restart(tmp_path):
    with closing(Journal(tmp_path, "works")) as journal:
        receipts = Receipts([])
        assert receipts.is_new(AGAIN)  # its first delivery was never stored
        journal.receive([], [], 0, receipt=receipts.issue())
        assert not Receipts(journal.receipts()).is_new(AGAIN)
        for other in ({"redelivered": False}, {"packet": 2}, {"payload": b"0.6"}, {"topic": "works/b"}):
            assert Receipts(journal.receipts()).is_new(replace(AGAIN, **other))


def test_a_steady_value_is_not_lost_when_its_packet_number_comes_round_again(tmp_path):
    with closing(Journal(tmp_path, "works")) as journal:
        receipts = Receipts([])
        for packet in range(1, 65_536):
            receipts.is_new(Message("works/a", b"0.5", 0.0, packet=packet, qos=1))
            if packet % 4_369 == 0:  # a fifteenth
                journal.receive([], [], 0, receipt=receipts.issue())
        assert len(journal.receipts()) == RECEIVE_MAXIMUM // 4_369 + 1
        for each in (receipts, Receipts(journal.receipts())):
            assert not each.is_new(replace(AGAIN, packet=65_535))
            assert each.is_new(AGAIN)


def test_the_inbox_is_full_by_bytes():
    inbox = Inbox(1_000_000)
    inbox.put_nowait(replace(FIRST, payload=bytes(600_000)))
    assert not inbox.full()
    inbox.put_nowait(replace(FIRST, payload=bytes(600_000)))
    assert inbox.full()
    inbox.get_nowait()
    inbox.get_nowait()
    assert inbox.empty()
