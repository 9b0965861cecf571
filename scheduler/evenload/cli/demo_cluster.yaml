# The cluster of `evenload demo`. Its nodes differ in size and speed, and their services use more or less CPU than
# they request. The batch pods request about what they use.
kind: List
items:
- kind: Node
  metadata: {name: big-1, labels: {evenload.io/cpu-hz: 3.2G}}
  status: {allocatable: {cpu: 32, memory: 128Gi, pods: 110}}
- {kind: NodeMetrics, metadata: {name: big-1}, usage: {cpu: 3.1}}
- kind: Pod
  metadata: {name: service-on-big-1}
  spec: {nodeName: big-1, containers: [{name: main, resources: {requests: {cpu: 3, memory: 12Gi}}}]}
- kind: Node
  metadata: {name: big-2, labels: {evenload.io/cpu-hz: 2.1G}}
  status: {allocatable: {cpu: 32, memory: 128Gi, pods: 110}}
- {kind: NodeMetrics, metadata: {name: big-2}, usage: {cpu: 14.5}}
- kind: Pod
  metadata: {name: service-on-big-2}
  spec: {nodeName: big-2, containers: [{name: main, resources: {requests: {cpu: 4, memory: 16Gi}}}]}
- kind: Node
  metadata: {name: mid-1, labels: {evenload.io/cpu-hz: 3G}}
  status: {allocatable: {cpu: 16, memory: 64Gi, pods: 110}}
- {kind: NodeMetrics, metadata: {name: mid-1}, usage: {cpu: 1.2}}
- kind: Pod
  metadata: {name: service-on-mid-1}
  spec: {nodeName: mid-1, containers: [{name: main, resources: {requests: {cpu: 1, memory: 4Gi}}}]}
- kind: Node
  metadata: {name: mid-2, labels: {evenload.io/cpu-hz: 2.6G}}
  status: {allocatable: {cpu: 16, memory: 64Gi, pods: 110}}
- {kind: NodeMetrics, metadata: {name: mid-2}, usage: {cpu: 8.4}}
- kind: Pod
  metadata: {name: service-on-mid-2}
  spec: {nodeName: mid-2, containers: [{name: main, resources: {requests: {cpu: 2, memory: 8Gi}}}]}
- kind: Node
  metadata: {name: mid-3, labels: {evenload.io/cpu-hz: 2.2G}}
  status: {allocatable: {cpu: 16, memory: 64Gi, pods: 110}}
- {kind: NodeMetrics, metadata: {name: mid-3}, usage: {cpu: 2.0}}
- kind: Pod
  metadata: {name: service-on-mid-3}
  spec: {nodeName: mid-3, containers: [{name: main, resources: {requests: {cpu: 2, memory: 8Gi}}}]}
- kind: Node
  metadata: {name: small-1, labels: {evenload.io/cpu-hz: 3.6G}}
  status: {allocatable: {cpu: 8, memory: 32Gi, pods: 110}}
- {kind: NodeMetrics, metadata: {name: small-1}, usage: {cpu: 0.5}}
- kind: Pod
  metadata: {name: service-on-small-1}
  spec: {nodeName: small-1, containers: [{name: main, resources: {requests: {cpu: 2, memory: 8Gi}}}]}
- kind: Node
  metadata: {name: small-2, labels: {evenload.io/cpu-hz: 2.4G}}
  status: {allocatable: {cpu: 8, memory: 32Gi, pods: 110}}
- {kind: NodeMetrics, metadata: {name: small-2}, usage: {cpu: 3.9}}
- kind: Pod
  metadata: {name: service-on-small-2}
  spec: {nodeName: small-2, containers: [{name: main, resources: {requests: {cpu: 1, memory: 4Gi}}}]}
- kind: Node
  metadata: {name: small-3, labels: {evenload.io/cpu-hz: 2G}}
  status: {allocatable: {cpu: 4, memory: 16Gi, pods: 110}}
- {kind: NodeMetrics, metadata: {name: small-3}, usage: {cpu: 0.4}}
- kind: Pod
  metadata: {name: service-on-small-3}
  spec: {nodeName: small-3, containers: [{name: main, resources: {requests: {cpu: 0.5, memory: 2Gi}}}]}
- kind: Job
  metadata: {name: render}
  spec:
    parallelism: 8
    template:
      metadata: {annotations: {evenload.io/cpu-cycles: 300G}}
      spec: {containers: [{name: main, resources: {requests: {cpu: 2, memory: 4Gi}}}]}
- kind: Job
  metadata: {name: build}
  spec:
    parallelism: 24
    template:
      metadata: {annotations: {evenload.io/cpu-cycles: 120G}}
      spec: {containers: [{name: main, resources: {requests: {cpu: 750m, memory: 2Gi}}}]}
- kind: Job
  metadata: {name: test}
  spec:
    parallelism: 68
    template:
      metadata: {annotations: {evenload.io/cpu-cycles: 20G}}
      spec: {containers: [{name: main, resources: {requests: {cpu: 125m, memory: 256Mi}}}]}
