# A second replica that prefers SSDs, where the only node with one is busy. Try it with `evenload explain -f`.
kind: Node
metadata:
  name: fast-disk
  labels: {disk: ssd}
status:
  allocatable: {cpu: 4, memory: 16Gi, pods: 110}
---
kind: Node
metadata: {name: large}
status:
  allocatable: {cpu: 16, memory: 64Gi, pods: 110}
---
kind: Node
metadata: {name: small}
status:
  allocatable: {cpu: 4, memory: 16Gi, pods: 110}
---
kind: NodeMetrics
metadata: {name: fast-disk}
usage: {cpu: 3, memory: 4Gi}
---
kind: NodeMetrics
metadata: {name: large}
usage: {cpu: 2, memory: 8Gi}
---
kind: NodeMetrics
metadata: {name: small}
usage: {cpu: 1, memory: 2Gi}
---
kind: Pod
metadata:
  name: web-0
  labels: {app: web}
  ownerReferences: [{kind: StatefulSet, name: web, controller: true}]
spec:
  nodeName: large
  containers: [{name: web, image: web, resources: {requests: {cpu: 500m, memory: 1Gi}}}]
---
kind: StatefulSet
metadata: {name: web}
spec:
  replicas: 2
  template:
    metadata:
      labels: {app: web}
    spec:
      schedulerName: evenload
      containers: [{name: web, image: web, resources: {requests: {cpu: 500m, memory: 1Gi}}}]
      affinity:
        nodeAffinity:
          preferredDuringSchedulingIgnoredDuringExecution:
            - weight: 100
              preference:
                matchExpressions: [{key: disk, operator: In, values: [ssd]}]
