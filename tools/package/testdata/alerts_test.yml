rule_files:
  - ../files/alerts.yml
tests:
  - name: a 4+2 array loses one disk, and then another
    interval: 1m
    input_series:
      - series: ecfs_losses_survivable{uuid="u"}
        values: 2x9 1x9 0x9
      - series: ecfs_state{uuid="u",state="degraded"}
        values: 0x9 1x19
    alert_rule_test:
      - eval_time: 9m
        alertname: EcfsDegraded
      - eval_time: 16m
        alertname: EcfsDegraded
        exp_alerts:
          - exp_labels: {severity: warning, uuid: u, state: degraded}
            exp_annotations: {summary: "Array u is degraded; see ecfs status"}
      - eval_time: 16m
        alertname: EcfsNoRedundancyLeft
      - eval_time: 21m
        alertname: EcfsNoRedundancyLeft
        exp_alerts:
          - exp_labels: {severity: critical, uuid: u}
            exp_annotations: {summary: "Array u loses data if one more disk fails"}
