# Each alert is quiet at first and fires later. Run: promtool test rules alerts_test.yml
rule_files: [alerts.yml]

tests:
  - interval: 1m
    input_series:
      - {series: 'sps_ready{service="ephemeris"}', values: '1x20'}
      - {series: 'sps_ready{service="constraints"}', values: '1x20'}
      - {series: 'sps_ready{service="downlink"}', values: '1x9 stale'}
      - {series: 'sps_ready{service="selection"}', values: '1x20'}
      - {series: 'sps_ready{service="coverage"}', values: '1x20'}
    alert_rule_test:
      - {alertname: SpsServiceDown, eval_time: 11m}
      - alertname: SpsServiceDown
        eval_time: 13m
        exp_alerts:
          - exp_labels: {severity: page, service: downlink}
            exp_annotations:
              summary: "No replica of downlink is running"
              runbook: docs/runbook.md#spsservicedown
  - interval: 1m
    input_series:
      - {series: 'sps_ready{service="selection", instance="a"}', values: '0x30'}
      - {series: 'sps_ready{service="selection", instance="b"}', values: '1x9 0x20'}
    alert_rule_test:
      - {alertname: SpsServiceNotReady, eval_time: 14m}
      - alertname: SpsServiceNotReady
        eval_time: 16m
        exp_alerts:
          - exp_labels: {severity: page, service: selection}
            exp_annotations:
              summary: "selection is running but cannot use the bus"
              runbook: docs/runbook.md#spsservicenotready
  - interval: 1m
    input_series:
      - {series: 'sps_requests_total{lane="plan", outcome="timed_out"}', values: '0x9 1x10'}
      - {series: 'sps_requests_total{lane="plan", outcome="invalid_request"}', values: '0+1x20'}
      - {series: 'sps_requests_total{lane="dryrun", outcome="infeasible"}', values: '0+1x20'}
    alert_rule_test:
      - {alertname: SpsRequestsFailing, eval_time: 9m}
      - alertname: SpsRequestsFailing
        eval_time: 11m
        exp_alerts:
          - exp_labels: {severity: page, outcome: timed_out}
            exp_annotations:
              summary: "A plan request failed: timed_out"
              runbook: docs/runbook.md#spsrequestsfailing
  - interval: 1m
    input_series:
      - {series: 'sps_messages_total{consumer="plans", outcome="error"}', values: '0x9 1+1x20'}
    alert_rule_test:
      - {alertname: SpsHandlerErrors, eval_time: 14m}
      - alertname: SpsHandlerErrors
        eval_time: 16m
        exp_alerts:
          - exp_labels: {severity: ticket, consumer: plans}
            exp_annotations:
              summary: "Consumer plans keeps failing on a message"
              runbook: docs/runbook.md#spshandlererrors
  - interval: 1m
    input_series:
      - {series: 'sps_consumer_lag_messages{consumer="glitches"}', values: '5x60'}
      - {series: 'sps_messages_total{consumer="glitches", outcome="ok"}', values: '0+1x20 20x40'}
    alert_rule_test:
      - {alertname: SpsConsumerStuck, eval_time: 25m}
      - alertname: SpsConsumerStuck
        eval_time: 45m
        exp_alerts:
          - exp_labels: {severity: ticket, consumer: glitches}
            exp_annotations:
              summary: "Consumer glitches has work and finishes none"
              runbook: docs/runbook.md#spsconsumerstuck
  - interval: 1m
    input_series:
      - {series: 'sps_plan_remaining_seconds', values: '173400-60x30'}
    alert_rule_test:
      - {alertname: SpsPlanRunningOut, eval_time: 15m}
      - alertname: SpsPlanRunningOut
        eval_time: 25m
        exp_alerts:
          - exp_labels: {severity: page}
            exp_annotations:
              summary: "Less than 48 hours are planned"
              runbook: docs/runbook.md#spsplanrunningout
  - interval: 1m
    input_series:
      - {series: 'sps_predict_age_seconds', values: '604200+60x30'}
      - {series: 'sps_predict_remaining_seconds', values: '900000x30'}
    alert_rule_test:
      - {alertname: SpsPredictStale, eval_time: 15m}
      - alertname: SpsPredictStale
        eval_time: 25m
        exp_alerts:
          - exp_labels: {severity: ticket}
            exp_annotations:
              summary: "The orbit predict is over 7 days old or ends within 4"
              runbook: docs/runbook.md#spspredictstale
  - interval: 1m
    input_series:
      - {series: 'sps_worst_margin_degrees{limit="sun"}', values: '0.04x9 -0.1x9'}
      - {series: 'sps_worst_margin_degrees{limit="ram"}', values: '1x19'}
    alert_rule_test:
      - {alertname: SpsMarginNegative, eval_time: 9m}
      - alertname: SpsMarginNegative
        eval_time: 11m
        exp_alerts:
          - exp_labels: {severity: page, limit: sun}
            exp_annotations:
              summary: "The last plan is outside the planned sun limit"
              runbook: docs/runbook.md#spsmarginnegative
  - interval: 1m
    input_series:
      - {series: 'sps_recorder_fill_ratio', values: '0.05x9 0.9x9'}
    alert_rule_test:
      - {alertname: SpsRecorderFilling, eval_time: 9m}
      - alertname: SpsRecorderFilling
        eval_time: 11m
        exp_alerts:
          - exp_labels: {severity: ticket}
            exp_annotations:
              summary: "The last plan fills over 80% of the recorder"
              runbook: docs/runbook.md#spsrecorderfilling
  - interval: 1m
    input_series:
      - {series: 'sps_glitch_ratio', values: '0.02x9 0.08x70'}
    alert_rule_test:
      - {alertname: SpsGlitchRateHigh, eval_time: 65m}
      - alertname: SpsGlitchRateHigh
        eval_time: 75m
        exp_alerts:
          - exp_labels: {severity: ticket}
            exp_annotations:
              summary: "Over 5% of exposures are flagged"
              runbook: docs/runbook.md#spsglitchratehigh
  - interval: 1m
    input_series:
      - {series: 'sps_flags_total{outcome="rejected"}', values: '0x9 3x9'}
      - {series: 'sps_flags_total{outcome="applied"}', values: '0+9x19'}
    alert_rule_test:
      - {alertname: SpsFlagsRejected, eval_time: 9m}
      - alertname: SpsFlagsRejected
        eval_time: 11m
        exp_alerts:
          - exp_labels: {severity: ticket}
            exp_annotations:
              summary: "Glitch flags went to the dead-letter subject"
              runbook: docs/runbook.md#spsflagsrejected
  - interval: 1m
    input_series:
      - {series: 'sps_unsafe_plans_total{lane="dryrun", cause="join"}', values: '0+1x19'}
      - {series: 'sps_unsafe_plans_total{lane="dryrun", cause="planner"}', values: '0x9 1x9'}
      - {series: 'sps_unsafe_plans_total{lane="plan", cause="join"}', values: '0x14 1x4'}
    alert_rule_test:
      - {alertname: SpsUnsafePlan, eval_time: 9m}
      - alertname: SpsUnsafePlan
        eval_time: 16m
        exp_alerts:
          - exp_labels: {severity: page, cause: planner}
            exp_annotations:
              summary: "The checker stopped a plan: the fault is in the planner"
              runbook: docs/runbook.md#spsunsafeplan
          - exp_labels: {severity: page, cause: join}
            exp_annotations:
              summary: "The checker stopped a plan: the fault is in the join"
              runbook: docs/runbook.md#spsunsafeplan
  - interval: 1m
    input_series:
      - {series: 'sps_store_damaged', values: '0x9 1x9'}
    alert_rule_test:
      - {alertname: SpsStoreDamaged, eval_time: 9m}
      - alertname: SpsStoreDamaged
        eval_time: 13m
        exp_alerts:
          - exp_labels: {severity: page}
            exp_annotations:
              summary: "The store is damaged, and nothing is planned"
              runbook: docs/runbook.md#spsstoredamaged
  - interval: 1m
    input_series:
      - {series: 'sps_store_losses_total{outcome="repaired"}', values: '0x9 1x9'}
    alert_rule_test:
      - {alertname: SpsStoreLoss, eval_time: 9m}
      - alertname: SpsStoreLoss
        eval_time: 13m
        exp_alerts:
          - exp_labels: {severity: ticket, outcome: repaired}
            exp_annotations:
              summary: "The store lost messages: repaired"
              runbook: docs/runbook.md#spsstoreloss
  - interval: 1m
    input_series:
      - {series: 'sps_stuck_time_seconds', values: '0x9 600x9'}
    alert_rule_test:
      - {alertname: SpsHandlerStuck, eval_time: 9m}
      - alertname: SpsHandlerStuck
        eval_time: 13m
        exp_alerts:
          - exp_labels: {severity: ticket}
            exp_annotations:
              summary: "A service restarted itself because it was stuck"
              runbook: docs/runbook.md#spshandlerstuck
  - interval: 1m
    input_series:
      - {series: 'sps_nats_up', values: '1x9 0x9'}
    alert_rule_test:
      - {alertname: SpsNatsDown, eval_time: 9m}
      - alertname: SpsNatsDown
        eval_time: 13m
        exp_alerts:
          - exp_labels: {severity: page}
            exp_annotations:
              summary: "A NATS server, or its monitor, does not answer"
              runbook: docs/runbook.md#spsnatsdown
  - interval: 1m
    input_series:
      - {series: 'sps_nats_up', values: '1x19'}
      - {series: 'sps_nats_healthy', values: '1x9 0x9'}
    alert_rule_test:
      - {alertname: SpsNatsUnhealthy, eval_time: 9m}
      - alertname: SpsNatsUnhealthy
        eval_time: 13m
        exp_alerts:
          - exp_labels: {severity: page}
            exp_annotations:
              summary: "A NATS server fails its health check, as after a full disk"
              runbook: docs/runbook.md#spsnatsunhealthy
  - interval: 1m
    input_series:
      - {series: 'sps_disk_size_bytes', values: '100000000000x19'}
      - {series: 'sps_disk_free_bytes', values: '6000000000x9 4000000000x9'}
    alert_rule_test:
      - {alertname: SpsDiskFilling, eval_time: 9m}
      - alertname: SpsDiskFilling
        eval_time: 13m
        exp_alerts:
          - exp_labels: {severity: page}
            exp_annotations:
              summary: "The store's disk has under 1 GB or 5% free"
              runbook: docs/runbook.md#spsdiskfilling
  # Coverage comes back, and rejects as many flags as before it went down, ahead of its first scrape.
  - interval: 1m
    input_series:
      - {series: 'sps_flags_total{outcome="rejected"}', values: '40x199 _x10 40x99'}
      - {series: 'sps_start_time_seconds', values: '0x199 _x10 12590x99'}
    alert_rule_test:
      - {alertname: SpsFlagsRejected, eval_time: 199m}
      - alertname: SpsFlagsRejected
        eval_time: 211m
        exp_alerts:
          - exp_labels: {severity: ticket}
            exp_annotations:
              summary: "Glitch flags went to the dead-letter subject"
              runbook: docs/runbook.md#spsflagsrejected
      - {alertname: SpsFlagsRejected, eval_time: 280m}
  - interval: 1m
    input_series:
      - {series: 'sps_ready{service="coverage", instance="a"}', values: '1x30'}
      - {series: 'sps_build_info{version="0.3.0", instance="a"}', values: '1x30'}
      - {series: 'sps_ready{service="coverage", instance="of 0.2"}', values: '_x10 1x20'}
    alert_rule_test:
      - {alertname: SpsReplicasDiffer, eval_time: 14m}
      - alertname: SpsReplicasDiffer
        eval_time: 16m
        exp_alerts:
          - exp_labels: {severity: page}
            exp_annotations:
              summary: "Replicas differ in their version or their flight rules"
              runbook: docs/runbook.md#spsreplicasdiffer
  - interval: 1m
    input_series:
      - {series: 'sps_build_info{version="0.3.0", instance="a"}', values: '1x30'}
      - {series: 'sps_build_info{version="0.4.0", instance="b"}', values: '_x10 1x20'}
    alert_rule_test:
      - {alertname: SpsReplicasDiffer, eval_time: 14m}
      - alertname: SpsReplicasDiffer
        eval_time: 16m
        exp_alerts:
          - exp_labels: {severity: page}
            exp_annotations:
              summary: "Replicas differ in their version or their flight rules"
              runbook: docs/runbook.md#spsreplicasdiffer
  - interval: 1m
    input_series:
      - {series: 'sps_flight_rules_info{digest="ab", instance="a"}', values: '1x30'}
      - {series: 'sps_flight_rules_info{digest="ab", instance="b"}', values: '1x30'}
      - {series: 'sps_flight_rules_info{digest="none", instance="c"}', values: '_x10 1x20'}
    alert_rule_test:
      - {alertname: SpsReplicasDiffer, eval_time: 14m}
      - alertname: SpsReplicasDiffer
        eval_time: 16m
        exp_alerts:
          - exp_labels: {severity: page}
            exp_annotations:
              summary: "Replicas differ in their version or their flight rules"
              runbook: docs/runbook.md#spsreplicasdiffer
  - interval: 1m
    input_series:
      - {series: 'sps_messages_total{consumer="plans", outcome="set_aside"}', values: '0x9 1x9'}
    alert_rule_test:
      - {alertname: SpsMessageSetAside, eval_time: 9m}
      - alertname: SpsMessageSetAside
        eval_time: 11m
        exp_alerts:
          - exp_labels: {severity: ticket, consumer: plans}
            exp_annotations:
              summary: "Consumer plans has set a message aside"
              runbook: docs/runbook.md#spsmessagesetaside
  - interval: 1m
    input_series:
      - {series: 'sps_timeline_state{state="unsafe"}', values: '0x9 1x30'}
    alert_rule_test:
      - {alertname: SpsPlanInForceUnsafe, eval_time: 9m}
      - alertname: SpsPlanInForceUnsafe
        eval_time: 13m
        exp_alerts:
          - exp_labels: {severity: page}
            exp_annotations:
              summary: "A plan in force breaks a limit, by what has been reported"
              runbook: docs/runbook.md#spsplaninforceunsafe
  - interval: 1m
    input_series:
      - {series: 'sps_timeline_problems{code="unchecked"}', values: '0x9 1x30'}
    alert_rule_test:
      - {alertname: SpsPlanInForceUnchecked, eval_time: 14m}
      - alertname: SpsPlanInForceUnchecked
        eval_time: 18m
        exp_alerts:
          - exp_labels: {severity: page}
            exp_annotations:
              summary: "A plan in force could not be checked on the newest predict"
              runbook: docs/runbook.md#spsplaninforceunchecked
  - interval: 1m
    input_series:
      - {series: 'sps_timeline_state{state="degraded"}', values: '0x9 1x30'}
    alert_rule_test:
      - {alertname: SpsPlanInForceDegraded, eval_time: 19m}
      - alertname: SpsPlanInForceDegraded
        eval_time: 23m
        exp_alerts:
          - exp_labels: {severity: ticket}
            exp_annotations:
              summary: "The plans in force have lost exposures or contacts"
              runbook: docs/runbook.md#spsplaninforcedegraded
  - interval: 1m
    input_series:
      - {series: 'sps_timeline_problems{code="uplink_rejected"}', values: '0x9 1x30'}
    alert_rule_test:
      - {alertname: SpsUplinkRejected, eval_time: 9m}
      - alertname: SpsUplinkRejected
        eval_time: 13m
        exp_alerts:
          - exp_labels: {severity: page}
            exp_annotations:
              summary: "The ground has rejected a plan in force"
              runbook: docs/runbook.md#spsuplinkrejected
  - interval: 1m
    input_series:
      - {series: 'sps_timeline_problems{code="uplink_mismatch"}', values: '0x9 1x30'}
    alert_rule_test:
      - {alertname: SpsUplinkMismatch, eval_time: 9m}
      - alertname: SpsUplinkMismatch
        eval_time: 13m
        exp_alerts:
          - exp_labels: {severity: page}
            exp_annotations:
              summary: "What is on board is not what is in force"
              runbook: docs/runbook.md#spsuplinkmismatch
  - interval: 1m
    input_series:
      - {series: 'sps_unloaded_plan_seconds', values: '22200-60x40'}
    alert_rule_test:
      - {alertname: SpsPlanNotLoaded, eval_time: 10m}
      - alertname: SpsPlanNotLoaded
        eval_time: 14m
        exp_alerts:
          - exp_labels: {severity: page}
            exp_annotations:
              summary: "Steps that start within 6 hours are not known to be on board"
              runbook: docs/runbook.md#spsplannotloaded
  - interval: 1m
    input_series:
      - {series: 'sps_gap_ahead_seconds', values: '0x9 3600x30'}
    alert_rule_test:
      - {alertname: SpsGapAhead, eval_time: 19m}
      - alertname: SpsGapAhead
        eval_time: 23m
        exp_alerts:
          - exp_labels: {severity: ticket}
            exp_annotations:
              summary: "Nothing is planned for some time between the plans ahead"
              runbook: docs/runbook.md#spsgapahead
  - interval: 1m
    input_series:
      - {series: 'sps_ground_unread_messages{reader="uplinker"}', values: '0x9 800x30'}
    alert_rule_test:
      - {alertname: SpsGroundBehind, eval_time: 19m}
      - alertname: SpsGroundBehind
        eval_time: 23m
        exp_alerts:
          - exp_labels: {severity: page}
            exp_annotations:
              summary: "The ground system has left plan events unread"
              runbook: docs/runbook.md#spsgroundbehind
  - interval: 1m
    input_series:
      - {series: 'sps_autoplan_stuck{kind="unsafe", instance="a"}', values: '0x9 1x30'}
      - {series: 'sps_autoplan_stuck{kind="unsafe", instance="b"}', values: '0x9 1x30'}
    alert_rule_test:
      - {alertname: SpsAutoplanStuck, eval_time: 9m}
      - alertname: SpsAutoplanStuck
        eval_time: 11m
        exp_alerts:
          - exp_labels: {severity: page, kind: unsafe}
            exp_annotations:
              summary: "Autoplan can make no safe plan: unsafe"
              runbook: docs/runbook.md#spsautoplanstuck
  - interval: 1m
    input_series:
      - {series: 'sps_autoplan_round_time_seconds', values: '0+60x10 stale'}
    alert_rule_test:
      - {alertname: SpsAutoplanSilent, eval_time: 24m}
      - alertname: SpsAutoplanSilent
        eval_time: 27m
        exp_alerts:
          - exp_labels: {severity: ticket}
            exp_annotations:
              summary: "Autoplan has finished no round for 15 minutes"
              runbook: docs/runbook.md#spsautoplansilent
