# For promtool. Each instance has one fault, from minute 10; "well" ticks every 15 minutes and has none.
rule_files: [../../deploy/prometheus/rules.yml]
tests:
  - name: each fault fires its own rule, and only after its delay
    interval: 5m
    input_series:
      - { series: 'up{job="plant-twin", instance="well"}', values: 1x15 }
      - { series: 'twin_tick_interval_seconds{instance="well"}', values: 900x15 }
      - { series: 'twin_last_tick_timestamp_seconds{instance="well"}', values: 0x2 900x2 1800x2 2700x2 3600x2 4500 }
      - { series: 'process_start_time_seconds{job="plant-twin", instance="well"}', values: 0 0 600x13 }
      - { series: 'twin_mqtt_connected{instance="well"}', values: 1x15 }
      - { series: 'twin_notifications_waiting{instance="well", route="shift"}', values: 0 0 3 0x12 }
      - { series: 'twin_alarm_active{instance="well", alarm="job_failed/line/refit"}', values: 0 0 1 1 0x11 }
      - { series: 'twin_alarm_active{instance="well", alarm="permit_at_risk/line/ammonium"}', values: 1x15 }
      - { series: 'up{job="plant-twin", instance="down"}', values: 1 1 0x13 }
      - { series: 'twin_tick_interval_seconds{instance="behind"}', values: 900x15 }
      - { series: 'twin_last_tick_timestamp_seconds{instance="behind"}', values: 0 0 600x13 }
      - { series: 'process_start_time_seconds{job="plant-twin", instance="crashing"}', values: 0 0 600+300x13 }
      - { series: 'twin_mqtt_connected{instance="deaf"}', values: 1 1 0x13 }
      - { series: 'twin_alarm_active{instance="barred", alarm="publish_refused"}', values: 0 0 1x13 }
      - { series: 'twin_notifications_waiting{instance="mute", route="shift"}', values: 0 0 2x13 }
      - { series: 'twin_alarm_active{instance="broken", alarm="twin_failed/line"}', values: 0 0 1x13 }
      - { series: 'twin_alarm_active{instance="unfit", alarm="job_failed/line/refit"}', values: 0 0 1x13 }
      - { series: 'twin_alarm_active{instance="full", alarm="disk_low"}', values: 0 0 1x13 }
    promql_expr_test:
      - expr: ALERTS{alertstate="firing"}
        eval_time: 11m
        exp_samples: []
      - expr: count by (alertname) (ALERTS{alertstate="firing", instance=~"behind|unfit"})
        eval_time: 45m # two ticks and a minute after minute 10 is minute 41, and the rule waits for five more
        exp_samples: []
      - expr: count by (alertname, instance) (count_over_time(ALERTS{alertstate="firing"}[75m]))
        eval_time: 75m
        exp_samples:
          - { labels: '{alertname="TwinDown", instance="down"}', value: 1 }
          - { labels: '{alertname="TwinBehind", instance="behind"}', value: 1 }
          - { labels: '{alertname="TwinRestarting", instance="crashing"}', value: 1 }
          - { labels: '{alertname="TwinWithoutBroker", instance="deaf"}', value: 1 }
          - { labels: '{alertname="TwinRefusedByBroker", instance="barred"}', value: 1 }
          - { labels: '{alertname="TwinNotificationsStuck", instance="mute"}', value: 1 }
          - { labels: '{alertname="TwinCalculationFailing", instance="broken"}', value: 1 }
          - { labels: '{alertname="TwinFitsFailing", instance="unfit"}', value: 1 }
          - { labels: '{alertname="TwinStorageAtRisk", instance="full"}', value: 1 }

  - name: a twin that is no longer among the targets is down too
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 3m
        exp_samples:
          - { labels: '{alertname="TwinDown"}', value: 1 }
