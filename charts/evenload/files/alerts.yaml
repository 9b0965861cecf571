# The chart puts the release's job label in place of $job, and monitoring.runbookUrl in place of $runbook.
groups:
  - name: evenload
    interval: 15s
    rules:
      - alert: EvenloadNoLeader
        expr: |
          ((max by (job) (evenload_leader{job="$job"}) == 0) or absent(evenload_leader{job="$job"}))
            unless on (job) leader_election_master_status{job="$job", component="stand-in"} == 1
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: No operator leads, so no pod is being scheduled.
          runbook_url: $runbook#evenloadnoleader

      - alert: EvenloadStandInAtWork
        expr: max by (job) (leader_election_master_status{job="$job", component="stand-in"}) == 1
        for: 30m
        labels: {severity: info}
        annotations:
          summary: A stock kube-scheduler is placing evenload's pods, by their requests alone.
          runbook_url: $runbook#evenloadstandinatwork

      # Only nodes that the DaemonSet selects count. Without its figure, all do.
      - alert: EvenloadAgentsDown
        expr: |
          (
            max by (job) (evenload_agents_wanted{job="$job"}) - sum by (job) (evenload_agents{job="$job", state="ready"})
              or sum by (job) (evenload_agents{job="$job", state!="ready"})
          ) > 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "Nodes with no working agent: {{ $value }}."
          runbook_url: $runbook#evenloadagentsdown

      - alert: EvenloadNodeUnmeasured
        expr: |
          up{job="$job", component="agent"} == 1
            unless on (job, instance) evenload_agent_cpu_used_cores{job="$job"}
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: The agent on {{ $labels.instance }} runs but cannot read the node's CPU use.
          runbook_url: $runbook#evenloadnodeunmeasured

      - alert: EvenloadFallbackInUse
        expr: sum by (job) (increase(evenload_pods_bound_total{job="$job", decided_by="fallback"}[5m])) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Pods are being placed without the agents' consensus.
          runbook_url: $runbook#evenloadfallbackinuse

      # Pods that are unschedulable, gated or unsupported are their owners' business.
      - alert: EvenloadPodsWaiting
        expr: |
          sum by (job, reason) (
            evenload_pending_pods{job="$job", reason=~"WaitingForCapacity|WaitingForAgents|SchedulerError"}
          ) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Pods that fit but are held back with {{ $labels.reason }}: {{ $value }}."
          runbook_url: $runbook#evenloadpodswaiting

      - alert: EvenloadYielding
        expr: max by (job, scheduler) (evenload_yielding_pods{job="$job"}) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Pods wait while the room that comes free goes to {{ $labels.scheduler }}.
          runbook_url: $runbook#evenloadyielding

      - alert: EvenloadSchedulerErrors
        expr: sum by (job) (increase(evenload_scheduler_errors_total{job="$job"}[10m])) > 2
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: The operator keeps starting afresh after errors of its own.
          runbook_url: $runbook#evenloadschedulererrors

      - alert: EvenloadBindingsFailing
        expr: sum by (job) (rate(evenload_bind_failures_total{job="$job"}[5m])) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: The API server keeps refusing bindings.
          runbook_url: $runbook#evenloadbindingsfailing

      # Deleted objects, lost races and expired watches are part of normal work.
      - alert: EvenloadApiErrors
        expr: sum by (job, code) (rate(evenload_api_errors_total{job="$job", code!~"404|409|410"}[5m])) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Calls to the API server keep failing with {{ $labels.code }}.
          runbook_url: $runbook#evenloadapierrors

      - alert: EvenloadRoundsSlow
        expr: |
          sum by (job) (rate(evenload_round_seconds_sum{job="$job"}[5m]))
            / sum by (job) (rate(evenload_round_seconds_count{job="$job"}[5m])) > 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: A round takes {{ $value | humanizeDuration }} on average.
          runbook_url: $runbook#evenloadroundsslow

      - alert: EvenloadMessagesRefused
        expr: sum by (job, cause) (rate(evenload_agent_refused_total{job="$job"}[5m])) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Agents keep refusing what they are sent: {{ $labels.cause }}."
          runbook_url: $runbook#evenloadmessagesrefused

      - alert: EvenloadClusterUneven
        expr: |
          (max by (job) (
            avg_over_time(evenload_agent_cpu_utilization_ratio{job="$job"}[5m])
              unless on (node) evenload_node_off_limits{job="$job"}
          ) > 0.9) - quantile by (job) (0.5,
            avg_over_time(evenload_agent_cpu_utilization_ratio{job="$job"}[5m])
              unless on (node) evenload_node_off_limits{job="$job"}
          ) > 0.3
        for: 30m
        labels: {severity: info}
        annotations:
          summary: A node is nearly saturated while most have room.
          runbook_url: $runbook#evenloadclusteruneven

      - alert: EvenloadEvictionsHalted
        expr: max by (job) (evenload_evictions_halted{job="$job"}) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: No pod is being moved, because a replacement has not come up or the record of moves cannot be kept.
          runbook_url: $runbook#evenloadevictionshalted

      # By the share of its life too, or a short-lived certificate that is renewed on time would always fire this.
      - alert: EvenloadCertificateExpiring
        expr: |
          min by (job, component, file) (
            (evenload_certificate_expiry_timestamp_seconds{job="$job"} - time() < 30 * 86400)
              < (
                evenload_certificate_expiry_timestamp_seconds{job="$job"}
                  - evenload_certificate_start_timestamp_seconds{job="$job"}
              ) / 5
          )
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: The {{ $labels.component }}'s {{ $labels.file }} has {{ $value | humanizeDuration }} left.
          runbook_url: $runbook#evenloadcertificateexpiring
