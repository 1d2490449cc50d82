# Example Prometheus rules for arrays mounted with metrics=HOST:PORT.
groups:
  - name: ecfs
    rules:
      - alert: EcfsDamaged
        expr: ecfs_state{state="damaged"} == 1
        labels:
          severity: critical
        annotations:
          summary: "Array {{ $labels.uuid }} has data that cannot be read; see ecfs status"

      - alert: EcfsNoRedundancyLeft
        expr: ecfs_losses_survivable == 0 and ignoring(state) ecfs_state{state="degraded"} == 1
        labels:
          severity: critical
        annotations:
          summary: "Array {{ $labels.uuid }} loses data if one more disk fails"

      - alert: EcfsDegraded
        expr: ecfs_state{state="degraded"} == 1
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "Array {{ $labels.uuid }} is degraded; see ecfs status"

      - alert: EcfsDiskErrors
        expr: increase(ecfs_disk_errors_total[1h]) > 0
        labels:
          severity: warning
        annotations:
          summary: "Disk {{ $labels.path }} has new {{ $labels.kind }} errors"

      - alert: EcfsLowSpace
        expr: ecfs_available_bytes / ecfs_size_bytes < 0.1
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: "Array {{ $labels.uuid }} is more than 90% full"

      - alert: EcfsScrubOverdue
        expr: time() - ecfs_last_scrub_timestamp_seconds > 45 * 86400
        labels:
          severity: warning
        annotations:
          summary: "Array {{ $labels.uuid }} has had no scrub for 45 days"

      - alert: EcfsGone
        expr: up{job="ecfs"} == 0
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: "The ecfs daemon at {{ $labels.instance }} does not answer"
