# For each alert, series in promtool's notation, one sample a minute.
# Each set under `fires` has it firing at minute 40. Under `silent` it never fires: blips, and other releases' trouble.
EvenloadNoLeader:
  labels: {severity: critical}
  summary: No operator leads, so no pod is being scheduled.
  fires:
    - evenload_leader{instance="a"}: 1x30 0x10
      evenload_leader{instance="b"}: 0x40
    - evenload_leader{instance="a"}: 1x30 stale
      evenload_leader{job="other/evenload"}: 1x40
    - leader_election_master_status{component="stand-in"}: 1x30 0x10
      leader_election_master_status{job="other/evenload",component="stand-in"}: 1x40
  silent:
    evenload_leader{instance="a"}: 1x20 0x9 stale
    evenload_leader{instance="b"}: 0x21 1x8 stale
    leader_election_master_status{component="stand-in"}: _x32 1x8
    evenload_leader{job="other/evenload"}: 0x40

EvenloadStandInAtWork:
  labels: {severity: info}
  summary: A stock kube-scheduler is placing evenload's pods, by their requests alone.
  fires:
    - leader_election_master_status{component="stand-in",instance="a"}: 1x20 0x20
      leader_election_master_status{component="stand-in",instance="b"}: 0x20 1x20
  silent:
    leader_election_master_status{component="stand-in",instance="a"}: 1x20 stale
    leader_election_master_status{component="stand-in",instance="b"}: 0x40
    leader_election_master_status{job="other/evenload",component="stand-in"}: 1x40

EvenloadAgentsDown:
  labels: {severity: warning}
  summary: "Nodes with no working agent: 1."
  fires:
    - evenload_agents{state="silent"}: 0x30 1x10
    - evenload_agents{state="missing"}: 0x30 1x10
    - evenload_agents_wanted{instance="a"}: 3x40
      evenload_agents{state="ready"}: 3x30 2x10
      evenload_agents{state="missing"}: 5x30 6x10
  silent:
    evenload_agents_wanted{instance="a"}: 3x40
    evenload_agents{state="silent"}: 2x40
    evenload_agents{state="ready"}: 3x20 2 3x20
    evenload_agents{state="missing"}: 0x20 1 0x20
    evenload_agents{job="other/evenload",state="missing"}: 1x40

EvenloadNodeUnmeasured:
  labels: {severity: warning, component: agent, instance: node1}
  summary: The agent on node1 runs but cannot read the node's CPU use.
  fires:
    - up{component="agent",instance="node1"}: 1x40
      up{component="agent",instance="node2"}: 1x40
      evenload_agent_cpu_used_cores{instance="node2"}: 0.5x40
  silent:
    up{component="operator",instance="a"}: 1x40
    up{component="agent",instance="idle"}: 1x40
    up{component="agent",instance="down"}: 0x40
    evenload_agent_cpu_used_cores{instance="idle"}: _ 0x40

EvenloadFallbackInUse:
  labels: {severity: warning}
  summary: Pods are being placed without the agents' consensus.
  fires:
    - evenload_pods_bound_total{decided_by="fallback"}: 0x20 1+1x20
  silent:
    evenload_pods_bound_total{decided_by="consensus"}: 0+9x40
    evenload_pods_bound_total{decided_by="fallback"}: 0x5 3x35

EvenloadPodsWaiting:
  labels: {severity: warning, reason: WaitingForCapacity}
  summary: "Pods that fit but are held back with WaitingForCapacity: 7."
  fires:
    - evenload_pending_pods{reason="WaitingForCapacity"}: 0x20 7x20
  silent:
    evenload_pending_pods{reason="Unschedulable"}: 7x40
    evenload_pending_pods{reason="WaitingForCapacity"}: 7x10 0 7x10 0x20

EvenloadYielding:
  labels: {severity: warning, scheduler: default-scheduler}
  summary: Pods wait while the room that comes free goes to default-scheduler.
  fires:
    - evenload_yielding_pods{scheduler="default-scheduler"}: 6x40
  silent:
    evenload_yielding_pods{scheduler="default-scheduler"}: 6x10 stale

EvenloadSchedulerErrors:
  labels: {severity: critical}
  summary: The operator keeps starting afresh after errors of its own.
  fires:
    - evenload_scheduler_errors_total{instance="a"}: 0+2x40
  silent:
    evenload_scheduler_errors_total{instance="a"}: 0x30 1x10

EvenloadBindingsFailing:
  labels: {severity: warning}
  summary: The API server keeps refusing bindings.
  fires:
    - evenload_bind_failures_total{instance="a"}: 0x20 1+1x20
  silent:
    evenload_bind_failures_total{instance="a"}: 0+1x3 3x40

EvenloadApiErrors:
  labels: {severity: warning, code: "403"}
  summary: Calls to the API server keep failing with 403.
  fires:
    - evenload_api_errors_total{code="403"}: 0x20 1+1x20
  silent:
    evenload_api_errors_total{code="409"}: 0+9x40
    evenload_api_errors_total{code="503"}: 0+9x3 27x40

EvenloadRoundsSlow:
  labels: {severity: warning}
  summary: A round takes 2s on average.
  fires:
    - evenload_round_seconds_sum{instance="a"}: 0+12x40
      evenload_round_seconds_count{instance="a"}: 0+6x40
  silent:
    evenload_round_seconds_sum{instance="a"}: 0+3x20 60x20
    evenload_round_seconds_count{instance="a"}: 0+6x20 120x20

EvenloadMessagesRefused:
  labels: {severity: warning, cause: identity}
  summary: "Agents keep refusing what they are sent: identity."
  fires:
    - evenload_agent_refused_total{cause="identity"}: 0x20 1+1x20
  silent:
    evenload_agent_refused_total{cause="identity"}: 0x5 4x35

EvenloadClusterUneven:
  labels: {severity: info}
  summary: A node is nearly saturated while most have room.
  fires:
    - evenload_agent_cpu_utilization_ratio{node="a"}: 0.95x40
      evenload_agent_cpu_utilization_ratio{node="b"}: 0.4x40
      evenload_agent_cpu_utilization_ratio{node="c"}: 0.3x40
  silent:
    evenload_agent_cpu_utilization_ratio{node="a"}: 0.95x40
    evenload_agent_cpu_utilization_ratio{node="b"}: 0.9x40
    evenload_agent_cpu_utilization_ratio{node="c"}: 0.05x40
    evenload_agent_cpu_utilization_ratio{node="control-1"}: 0.05x40
    evenload_agent_cpu_utilization_ratio{node="control-2"}: 0.05x40
    evenload_node_off_limits{node="control-1"}: 1x40
    evenload_node_off_limits{node="control-2"}: 1x40

EvenloadEvictionsHalted:
  labels: {severity: warning}
  summary: No pod is being moved, because a replacement has not come up or the record of moves cannot be kept.
  fires:
    - evenload_evictions_halted{}: 0x20 1x20
    # Across a failover.
    - evenload_evictions_halted{pod="old"}: 0x30 1x6 stale
      evenload_evictions_halted{pod="new"}: _x37 1x3
  silent:
    evenload_evictions_halted{}: 0x36 1x4

# promtool's clock starts at 0.
EvenloadCertificateExpiring:
  labels: {severity: warning, component: agent, file: tls.crt}
  summary: The agent's tls.crt has 10d 0h 0m 0s left.
  fires:
    - evenload_certificate_start_timestamp_seconds{component="agent",file="tls.crt"}: -31536000x40
      evenload_certificate_expiry_timestamp_seconds{component="agent",file="tls.crt"}: 866400x40
  silent:
    evenload_certificate_start_timestamp_seconds{file="a day, half over"}: -43200x40
    evenload_certificate_expiry_timestamp_seconds{file="a day, half over"}: 43200x40
    evenload_certificate_start_timestamp_seconds{file="a year left of ten"}: -283824000x40
    evenload_certificate_expiry_timestamp_seconds{file="a year left of ten"}: 31536000x40
