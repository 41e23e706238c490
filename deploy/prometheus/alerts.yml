# `increase` misses what a counter gained before its first scrape, so a young counter also counts whole.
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
          summary: "{{ $labels.service }} is running but cannot use the bus"
          runbook: docs/runbook.md#spsservicenotready
      # Replicas of releases 0.1 and 0.2 have no sps_build_info.
      - alert: SpsReplicasDiffer
        expr: |
          count(count by (version) (sps_build_info or on (instance) sps_ready)) > 1
          or count(count by (digest) (sps_flight_rules_info)) > 1
        for: 5m
        labels: {severity: page}
        annotations:
          summary: "Replicas differ in their version or their flight rules"
          runbook: docs/runbook.md#spsreplicasdiffer
      - alert: SpsRequestsFailing
        expr: |
          sum by (outcome) (
            (sps_requests_total{lane="plan", outcome=~"timed_out|infeasible|internal"} > 0 and on (instance) time() - sps_start_time_seconds < 1800)
            or increase(sps_requests_total{lane="plan", outcome=~"timed_out|infeasible|internal"}[30m])
          ) > 0
        labels: {severity: page}
        annotations:
          summary: "A plan request failed: {{ $labels.outcome }}"
          runbook: docs/runbook.md#spsrequestsfailing
      - alert: SpsUnsafePlan
        expr: |
          sum by (cause) (
            (sps_unsafe_plans_total{lane="plan"} > 0 and on (instance) time() - sps_start_time_seconds < 1800)
            or increase(sps_unsafe_plans_total{lane="plan"}[30m])
            or (sps_unsafe_plans_total{cause="planner"} > 0 and on (instance) time() - sps_start_time_seconds < 1800)
            or increase(sps_unsafe_plans_total{cause="planner"}[30m])
          ) > 0
        labels: {severity: page}
        annotations:
          summary: "The checker stopped a plan: the fault is in the {{ $labels.cause }}"
          runbook: docs/runbook.md#spsunsafeplan
      - alert: SpsHandlerErrors
        expr: |
          sum by (consumer) (
            (sps_messages_total{outcome="error"} > 0 and on (instance) time() - sps_start_time_seconds < 600)
            or increase(sps_messages_total{outcome="error"}[10m])
          ) > 0
        for: 5m
        labels: {severity: ticket}
        annotations:
          summary: "Consumer {{ $labels.consumer }} keeps failing on a message"
          runbook: docs/runbook.md#spshandlererrors
      - alert: SpsMessageSetAside
        expr: |
          sum by (consumer) (
            (sps_messages_total{outcome="set_aside"} > 0 and on (instance) time() - sps_start_time_seconds < 3600)
            or increase(sps_messages_total{outcome="set_aside"}[1h])
          ) > 0
        labels: {severity: ticket}
        annotations:
          summary: "Consumer {{ $labels.consumer }} has set a message aside"
          runbook: docs/runbook.md#spsmessagesetaside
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
      - alert: SpsPlanInForceUnsafe
        expr: max(sps_timeline_state{state="unsafe"}) == 1
        labels: {severity: page}
        annotations:
          summary: "A plan in force breaks a limit, by what has been reported"
          runbook: docs/runbook.md#spsplaninforceunsafe
      - alert: SpsPlanInForceUnchecked
        expr: min(sps_timeline_problems{code="unchecked"}) > 0
        for: 5m
        labels: {severity: page}
        annotations:
          summary: "A plan in force could not be checked on the newest predict"
          runbook: docs/runbook.md#spsplaninforceunchecked
      - alert: SpsPlanInForceDegraded
        expr: max(sps_timeline_state{state="degraded"}) == 1
        for: 10m
        labels: {severity: ticket}
        annotations:
          summary: "The plans in force have lost exposures or contacts"
          runbook: docs/runbook.md#spsplaninforcedegraded
      - alert: SpsAutoplanStuck
        expr: max by (kind) (sps_autoplan_stuck) == 1
        labels: {severity: page}
        annotations:
          summary: "Autoplan can make no safe plan: {{ $labels.kind }}"
          runbook: docs/runbook.md#spsautoplanstuck
      # It looks back a day, so it is quiet where autoplan is not used.
      - alert: SpsAutoplanSilent
        expr: time() - max(max_over_time(sps_autoplan_round_time_seconds[1d])) > 900
        labels: {severity: ticket}
        annotations:
          summary: "Autoplan has finished no round for 15 minutes"
          runbook: docs/runbook.md#spsautoplansilent
      - alert: SpsUplinkRejected
        expr: max(sps_timeline_problems{code="uplink_rejected"}) > 0
        labels: {severity: page}
        annotations:
          summary: "The ground has rejected a plan in force"
          runbook: docs/runbook.md#spsuplinkrejected
      - alert: SpsUplinkMismatch
        expr: max(sps_timeline_problems{code="uplink_mismatch"}) > 0
        labels: {severity: page}
        annotations:
          summary: "What is on board is not what is in force"
          runbook: docs/runbook.md#spsuplinkmismatch
      - alert: SpsPlanNotLoaded
        expr: min(sps_unloaded_plan_seconds) < 6 * 3600
        for: 1m
        labels: {severity: page}
        annotations:
          summary: "Steps that start within 6 hours are not known to be on board"
          runbook: docs/runbook.md#spsplannotloaded
      - alert: SpsGapAhead
        expr: max(sps_gap_ahead_seconds) > 0
        for: 10m
        labels: {severity: ticket}
        annotations:
          summary: "Nothing is planned for some time between the plans ahead"
          runbook: docs/runbook.md#spsgapahead
      - alert: SpsGroundBehind
        expr: max(sps_ground_unread_messages) > 0
        for: 10m
        labels: {severity: page}
        annotations:
          summary: "The ground system has left plan events unread"
          runbook: docs/runbook.md#spsgroundbehind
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
        expr: |
          sum (
            (sps_flags_total{outcome=~"rejected|malformed_message"} > 0 and on (instance) time() - sps_start_time_seconds < 3600)
            or increase(sps_flags_total{outcome=~"rejected|malformed_message"}[1h])
          ) > 0
        labels: {severity: ticket}
        annotations:
          summary: "Glitch flags went to the dead-letter subject"
          runbook: docs/runbook.md#spsflagsrejected
      - alert: SpsStoreDamaged
        expr: max(sps_store_damaged) == 1
        for: 1m
        labels: {severity: page}
        annotations:
          summary: "The store is damaged, and nothing is planned"
          runbook: docs/runbook.md#spsstoredamaged
      - alert: SpsStoreLoss
        expr: |
          sum by (outcome) (
            (sps_store_losses_total > 0 and on (instance) time() - sps_start_time_seconds < 3600)
            or increase(sps_store_losses_total[1h])
          ) > 0
        labels: {severity: ticket}
        annotations:
          summary: "The store lost messages: {{ $labels.outcome }}"
          runbook: docs/runbook.md#spsstoreloss
      - alert: SpsHandlerStuck
        expr: min(time() - (sps_stuck_time_seconds > 0)) < 1800
        labels: {severity: ticket}
        annotations:
          summary: "A service restarted itself because it was stuck"
          runbook: docs/runbook.md#spshandlerstuck
      - alert: SpsNatsDown
        expr: sps_nats_up == 0 or absent(sps_nats_up)
        for: 2m
        labels: {severity: page}
        annotations:
          summary: "A NATS server, or its monitor, does not answer"
          runbook: docs/runbook.md#spsnatsdown
      - alert: SpsNatsUnhealthy
        expr: sps_nats_healthy == 0 and sps_nats_up == 1
        for: 1m
        labels: {severity: page}
        annotations:
          summary: "A NATS server fails its health check, as after a full disk"
          runbook: docs/runbook.md#spsnatsunhealthy
      - alert: SpsDiskFilling
        expr: sps_disk_free_bytes < 1e9 or sps_disk_free_bytes / sps_disk_size_bytes < 0.05
        for: 2m
        labels: {severity: page}
        annotations:
          summary: "The store's disk has under 1 GB or 5% free"
          runbook: docs/runbook.md#spsdiskfilling
