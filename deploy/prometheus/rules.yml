# About the twin itself. It sends the plant's alarms on its own routes, but cannot report its own death.
groups:
  - name: plant-twin
    rules:
      - alert: TwinDown
        expr: up{job="plant-twin"} == 0 or absent(up{job="plant-twin"})
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: The twin gives no metrics. See its log, and check Prometheus's account and target.

      - alert: TwinBehind
        expr: time() - twin_last_tick_timestamp_seconds > 2 * twin_tick_interval_seconds + 60
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: The twin has missed two ticks, and its results are withdrawn. Check its machine's load and clock.

      - alert: TwinRestarting
        expr: changes(process_start_time_seconds{job="plant-twin"}[30m]) >= 3
        labels: { severity: critical }
        annotations:
          summary: The twin has started three times in half an hour. Its log says why it stops.

      - alert: TwinWithoutBroker
        expr: twin_mqtt_connected == 0
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: The twin gets no readings and publishes no results. Its /readyz says why.

      - alert: TwinRefusedByBroker
        expr: twin_alarm_active{alarm="publish_refused"} == 1
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: The broker refuses the twin's results or alarms. Its /readyz says which, and why.

      - alert: TwinNotificationsStuck
        expr: twin_notifications_waiting > 0
        for: 15m
        labels: { severity: critical }
        annotations:
          summary: Alarms are not reaching the route {{ $labels.route }}. Run twin notify.

      - alert: TwinCalculationFailing
        expr: twin_alarm_active{alarm=~"twin_failed/.+"} == 1
        for: 15m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.alarm }} stands, so that process has no results. See the log."

      - alert: TwinFitsFailing
        expr: twin_alarm_active{alarm=~"job_failed/.+"} == 1
        for: 1h
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.alarm }} has stood for an hour, and the twin runs on an older result. See the log."

      - alert: TwinStorageAtRisk
        expr: twin_alarm_active{alarm=~"influx_down|journal_filling|journal_overflow|disk_low"} == 1
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.alarm }} stands. Check InfluxDB and the journal's disk before data are lost."
