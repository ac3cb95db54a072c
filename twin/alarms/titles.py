"""Each alarm's title in an operator's words."""

from __future__ import annotations

from twin.processes.registry import KINDS

# The alarms that any plant can have. {} is the last part of the alarm's name.
_TITLES = {
    "stale_input": "No data from {}",
    "signals_lost": "No data from several sensors",
    "sensor_fault": "Sensor fault: {}",
    "model_error": "The model fits {} worse than usual",
    "mqtt_down": "No connection to the broker",
    "publish_refused": "The broker refuses results or alarms",
    "mqtt_limited": "The broker lacks QoS 1 or retained messages",
    "influx_down": "InfluxDB accepts no data",
}


def alarm_title(alarm: str) -> str:
    """An alarm is named KIND, KIND/SIGNAL, KIND/PROCESS or KIND/PROCESS/SUBJECT."""
    kind, _, subject = alarm.partition("/")
    titles = _TITLES | {key: title for process in KINDS for key, title in process.alarm_titles.items()}
    spelled_out = kind.replace("_", " ").capitalize() + (": {process}" if subject else "")
    return titles.get(kind, spelled_out).format(subject.rpartition("/")[2], process=subject.partition("/")[0])
