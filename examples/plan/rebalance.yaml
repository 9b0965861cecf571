# evenload plan -f examples/plan/rebalance.yaml --rebalance
# The pods on the node `hot` request 1.5 of its 8 cores, and use 7.2.
apiVersion: v1
kind: Node
metadata: {name: cool}
status:
  allocatable: {cpu: "8", memory: 32Gi, pods: "110"}
---
apiVersion: v1
kind: Node
metadata: {name: hot}
status:
  allocatable: {cpu: "8", memory: 32Gi, pods: "110"}
---
apiVersion: v1
kind: Node
metadata: {name: warm}
status:
  allocatable: {cpu: "8", memory: 32Gi, pods: "110"}
---
apiVersion: v1
kind: Pod
metadata:
  name: api-a
  ownerReferences: [{apiVersion: apps/v1, kind: ReplicaSet, name: api, uid: api, controller: true}]
spec:
  schedulerName: evenload
  nodeName: hot
  containers: [{name: main, image: api, resources: {requests: {cpu: 500m}}}]
status: {phase: Running, conditions: [{type: Ready, status: "True"}]}
---
apiVersion: metrics.k8s.io/v1beta1
kind: PodMetrics
metadata: {name: api-a}
containers: [{name: main, usage: {cpu: 2400m}}]
---
apiVersion: v1
kind: Pod
metadata:
  name: api-b
  ownerReferences: [{apiVersion: apps/v1, kind: ReplicaSet, name: api, uid: api, controller: true}]
spec:
  schedulerName: evenload
  nodeName: warm
  containers: [{name: main, image: api, resources: {requests: {cpu: 500m}}}]
status: {phase: Running, conditions: [{type: Ready, status: "True"}]}
---
apiVersion: metrics.k8s.io/v1beta1
kind: PodMetrics
metadata: {name: api-b}
containers: [{name: main, usage: {cpu: 2400m}}]
---
apiVersion: v1
kind: Pod
metadata:
  name: db-0
  ownerReferences: [{apiVersion: apps/v1, kind: StatefulSet, name: db, uid: db, controller: true}]
spec:
  schedulerName: evenload
  nodeName: hot
  containers: [{name: main, image: db, resources: {requests: {cpu: 500m}}}]
status: {phase: Running, conditions: [{type: Ready, status: "True"}]}
---
apiVersion: metrics.k8s.io/v1beta1
kind: PodMetrics
metadata: {name: db-0}
containers: [{name: main, usage: {cpu: 3600m}}]
---
apiVersion: v1
kind: Pod
metadata:
  name: web-a
  ownerReferences: [{apiVersion: apps/v1, kind: ReplicaSet, name: web, uid: web, controller: true}]
spec:
  schedulerName: evenload
  nodeName: hot
  containers: [{name: main, image: web, resources: {requests: {cpu: 500m}}}]
status: {phase: Running, conditions: [{type: Ready, status: "True"}]}
---
apiVersion: metrics.k8s.io/v1beta1
kind: PodMetrics
metadata: {name: web-a}
containers: [{name: main, usage: {cpu: 1200m}}]
---
apiVersion: v1
kind: Pod
metadata:
  name: web-b
  ownerReferences: [{apiVersion: apps/v1, kind: ReplicaSet, name: web, uid: web, controller: true}]
spec:
  schedulerName: evenload
  nodeName: cool
  containers: [{name: main, image: web, resources: {requests: {cpu: 500m}}}]
status: {phase: Running, conditions: [{type: Ready, status: "True"}]}
---
apiVersion: metrics.k8s.io/v1beta1
kind: PodMetrics
metadata: {name: web-b}
containers: [{name: main, usage: {cpu: 1200m}}]
