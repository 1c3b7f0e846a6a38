# Example alert rules for the gauges at /metrics/sessions. Check a copy with: promtool check rules alerts.yml
groups:
  - name: lagwatch
    rules:
      - alert: ModePoorlyDamped
        expr: lagwatch_session_alarms{kind="poor_damping"} > 0
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.session }} has a mode whose damping is below its limit"
      - alert: ForcedOscillation
        expr: lagwatch_session_alarms{kind="forced"} > 0
        labels:
          severity: critical
        annotations:
          summary: "Something is forcing an oscillation in {{ $labels.session }}"
      - alert: LargeSwing
        expr: lagwatch_session_alarms{kind="large_swing"} > 0
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.session }} swings by more than its limit"
      # With no service there are no gauges, and every other rule falls silent.
      - alert: ServiceDown
        expr: absent(lagwatch_sessions_cut_short)
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: "Lagwatch's gauges can't be scraped, so nothing is being watched"
      # An alarm stands as it is while no samples come, so silence needs an alert of its own.
      - alert: SessionSilent
        expr: lagwatch_session_sample_age_seconds > 300
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.session }} has had no value of y for five minutes"
      - alert: SessionNotFed
        expr: lagwatch_session_warning{code=~"signal_silent|samples_ignored"} > 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.session }} says {{ $labels.code }}"
      - alert: SessionsLeftOut
        expr: lagwatch_sessions_cut_short > 0
        labels:
          severity: warning
        annotations:
          summary: "Some sessions have no gauges; raise limit, or scrape by prefix"
