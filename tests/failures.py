"""The engine turns a failure into unknown estimates and an alarm, so a test that does not look for it passes."""


def without_failure(tick):
    """The tick, in which no process and no job may have begun to fail."""
    failures = [event.message for event in tick.alarms if event.alarm.startswith(("twin_failed/", "job_failed/"))]
    assert not failures, failures
    return tick
