"""Decodes MQTT messages into readings, in the payload formats that gateways send.

Start with ``router``, which takes each message through these steps:

1. The plant file gives each signal a ``TagMapping``: its topic, its tag and its paths. The message's topic selects the
   signals that it may be for.
2. ``text`` (JSON, line protocol and bare values) or ``sparkplug`` splits the payload into samples. A ``Sample`` is one
   value with its tag, time and quality, as the sender wrote them.
3. ``contents`` and ``selection`` assign the samples to signals.
4. ``batches`` and ``samples`` validate each sample and convert it to a ``Reading``.
5. ``signal_state`` holds the last value of a source that reports by exception, and marks it as missing when the
   source goes offline.

Whatever cannot be used becomes a ``Rejection`` with a reason.
"""
