"""The Prometheus metrics of a running twin."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from importlib.metadata import version

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, Info, ProcessCollector

from connectors.journal.notice_outbox import Outbox
from connectors.records import Estimate, Health, SensorStatus
from twin.alarms.states import AlarmState
from twin.plant.schema import Plant

NE107: dict[SensorStatus, int] = {  # as OPC UA numbers them
    "normal": 0,
    "failure": 1,
    "function_check": 2,
    "out_of_specification": 3,
    "maintenance_required": 4,
}


class Metrics:
    def __init__(self, plant: Plant) -> None:
        self.registry = registry = CollectorRegistry()
        ProcessCollector(registry=registry)
        about = {"plant": plant.name, "version": version("plant-twin")}
        Info("twin", "The plant, and the release of Plant Twin", registry=registry).info(about)
        Gauge("twin_tick_interval_seconds", "Longest time between ticks", registry=registry).set(plant.schedule.tick)
        self.readings = Counter("twin_readings", "Readings stored", registry=registry)
        self.rejections = Counter("twin_rejected_messages", "Messages that could not be used", registry=registry)
        self.excess = Counter("twin_excess_readings", "Readings dropped beyond max_rate", ["signal"], registry=registry)
        self.inbox = Gauge("twin_inbox_bytes", "Messages received and not yet stored", registry=registry)
        self.journal = Gauge("twin_journal_bytes", "Space in use in the journal", registry=registry)
        self.dropped = Gauge("twin_journal_dropped_rows", "Rows lost because of max_size", registry=registry)
        self.ticks = Histogram("twin_tick_duration_seconds", "Time that a tick took", registry=registry)
        self.last_tick = Gauge("twin_last_tick_timestamp_seconds", "Time of the last tick", registry=registry)
        self.jobs = Counter("twin_jobs", "Scheduled jobs", ["process", "kind", "outcome"], registry=registry)
        self.late = Counter("twin_scheduler_late_runs", "Runs missed or skipped", ["task"], registry=registry)
        self.connected = Gauge("twin_mqtt_connected", "1 while subscribed to the broker", registry=registry)
        self.unpublished = Gauge("twin_mqtt_backlog_events", "Alarm events not yet at the broker", registry=registry)
        self.backlog = Gauge("twin_influx_backlog_rows", "Rows not yet in InfluxDB", registry=registry)
        self.refused = Gauge("twin_influx_refused_points", "Points refused since the start", registry=registry)
        labels = ["process", "quantity", "statistic"]
        self._estimates = Gauge("twin_estimate", "Current estimates; NaN while unknown", labels, registry=registry)
        labels = ["alarm", "priority"]
        self._alarms = Gauge("twin_alarm_active", "1 while the alarm is active", labels, registry=registry)
        self._states = Gauge("twin_alarm_state", "1 in this ISA-18.2 state", [*labels, "state"], registry=registry)
        self._active_gauges: set[Gauge] = set()
        self._waiting = Gauge("twin_notifications_waiting", "Notices in the outbox", ["route"], registry=registry)
        self._sent = Gauge("twin_notifications_sent", "Notices sent since the start", ["route"], registry=registry)
        self._unsent = Gauge("twin_notifications_dropped", "Given up since the start", ["route"], registry=registry)
        self._sensors = Gauge("twin_sensor_status", "NAMUR NE 107 status; 0 is normal", ["signal"], registry=registry)

    def show_outbox(self, route: str, outbox: Outbox) -> None:
        self._waiting.labels(route).set_function(outbox.backlog)
        self._sent.labels(route).set_function(lambda: outbox.sent)
        self._unsent.labels(route).set_function(lambda: outbox.dropped)

    def show_sensors(self, sensors: Iterable[Health]) -> None:
        for health in sensors:
            self._sensors.labels(health.signal).set(NE107[health.status])

    def show(self, estimates: Iterable[Estimate]) -> None:
        for estimate in estimates:
            for statistic in ("mean", "q05", "q50", "q95"):
                value = getattr(estimate, statistic)
                gauge = self._estimates.labels(estimate.process, estimate.quantity, statistic)
                gauge.set(float("nan") if value is None else value)

    def show_alarms(self, alarms: Sequence[AlarmState]) -> None:
        """``alarms`` are all that are not NORM."""
        active = {self._states.labels(alarm.alarm, alarm.priority, alarm.state) for alarm in alarms}
        active |= {self._alarms.labels(alarm.alarm, alarm.priority) for alarm in alarms if alarm.active}
        for gauge in active ^ self._active_gauges:
            gauge.set(gauge in active)
        self._active_gauges = active
