# Alerts reach nobody until you fill in the receiver below.
route:
  receiver: operator
  group_by: [alertname]
  group_wait: 30s
  group_interval: 5m
  repeat_interval: 4h

receivers:
  - name: operator
    # Keep one of these, or use any other kind of receiver that Alertmanager has.
    # webhook_configs:
    #   - url: https://pager.example.org/sps
    # email_configs:
    #   - {to: operators@example.org, from: sps@example.org, smarthost: "mail.example.org:587"}

# One page for a fault in the server or the store, and none for each service that it stops.
inhibit_rules:
  - source_matchers: ['alertname =~ "SpsNatsDown|SpsNatsUnhealthy|SpsStoreDamaged"']
    target_matchers: ['alertname =~ "SpsServiceNotReady|SpsConsumerStuck|SpsHandlerErrors"']
