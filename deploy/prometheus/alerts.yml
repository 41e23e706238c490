groups:
  - name: sps
    rules:
      - alert: SpsServiceDown
        expr: |
          absent(sps_ready{service="ephemeris"})
          or absent(sps_ready{service="constraints"})
          or absent(sps_ready{service="downlink"})
          or absent(sps_ready{service="selection"})
          or absent(sps_ready{service="coverage"})
        for: 2m
        labels: {severity: page}
        annotations:
          summary: "No replica of {{ $labels.service }} is running"
          runbook: docs/runbook.md#spsservicedown
      - alert: SpsServiceNotReady
        expr: max by (service) (sps_ready) == 0
        for: 5m
        labels: {severity: page}
        annotations:
          summary: "{{ $labels.service }} is running but not on the bus"
          runbook: docs/runbook.md#spsservicenotready
      - alert: SpsRequestsFailing
        expr: sum by (outcome) (increase(sps_requests_total{lane="plan", outcome=~"timed_out|infeasible|internal"}[30m])) > 0
        labels: {severity: page}
        annotations:
          summary: "A plan request failed: {{ $labels.outcome }}"
          runbook: docs/runbook.md#spsrequestsfailing
      - alert: SpsUnsafePlan
        expr: |
          sum by (cause) (
            increase(sps_unsafe_plans_total{lane="plan"}[30m])
            or increase(sps_unsafe_plans_total{cause="planner"}[30m])
          ) > 0
        labels: {severity: page}
        annotations:
          summary: "The checker stopped a plan: the fault is in the {{ $labels.cause }}"
          runbook: docs/runbook.md#spsunsafeplan
      - alert: SpsHandlerErrors
        expr: sum by (consumer) (increase(sps_messages_total{outcome="error"}[10m])) > 0
        for: 5m
        labels: {severity: ticket}
        annotations:
          summary: "Consumer {{ $labels.consumer }} keeps failing on a message"
          runbook: docs/runbook.md#spshandlererrors
      - alert: SpsConsumerStuck
        expr: |
          max by (consumer) (sps_consumer_lag_messages) > 0
          unless sum by (consumer) (increase(sps_messages_total{outcome="ok"}[10m])) > 0
        for: 10m
        labels: {severity: ticket}
        annotations:
          summary: "Consumer {{ $labels.consumer }} has work and finishes none"
          runbook: docs/runbook.md#spsconsumerstuck
      - alert: SpsPlanRunningOut
        expr: max(sps_plan_remaining_seconds) < 48 * 3600
        for: 10m
        labels: {severity: page}
        annotations:
          summary: "Less than 48 hours are planned"
          runbook: docs/runbook.md#spsplanrunningout
      - alert: SpsPredictStale
        expr: max(sps_predict_age_seconds) > 7 * 86400 or max(sps_predict_remaining_seconds) < 4 * 86400
        for: 10m
        labels: {severity: ticket}
        annotations:
          summary: "The orbit predict is over 7 days old or ends within 4"
          runbook: docs/runbook.md#spspredictstale
      - alert: SpsMarginNegative
        expr: min by (limit) (sps_worst_margin_degrees) < 0
        labels: {severity: page}
        annotations:
          summary: "The last plan is outside the planned {{ $labels.limit }} limit"
          runbook: docs/runbook.md#spsmarginnegative
      - alert: SpsRecorderFilling
        expr: max(sps_recorder_fill_ratio) > 0.8
        labels: {severity: ticket}
        annotations:
          summary: "The last plan fills over 80% of the recorder"
          runbook: docs/runbook.md#spsrecorderfilling
      - alert: SpsGlitchRateHigh
        expr: max(sps_glitch_ratio) > 0.05
        for: 1h
        labels: {severity: ticket}
        annotations:
          summary: "Over 5% of exposures are flagged"
          runbook: docs/runbook.md#spsglitchratehigh
      - alert: SpsFlagsRejected
        expr: sum(increase(sps_flags_total{outcome=~"rejected|malformed_message"}[1h])) > 0
        labels: {severity: ticket}
        annotations:
          summary: "Glitch flags went to the dead-letter subject"
          runbook: docs/runbook.md#spsflagsrejected
