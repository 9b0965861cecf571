# evenload plan -f examples/plan/preemption.yaml --preemption own
# evenload explain -f examples/plan/preemption.yaml release
apiVersion: v1
kind: Node
metadata: {name: left}
status:
  allocatable: {cpu: "4", memory: 16Gi, pods: "110"}
---
apiVersion: v1
kind: Node
metadata: {name: right}
status:
  allocatable: {cpu: "4", memory: 16Gi, pods: "110"}
---
apiVersion: v1
kind: Pod
metadata: {name: web, labels: {app: web}}
spec:
  schedulerName: evenload
  nodeName: left
  containers: [{name: main, image: web, resources: {requests: {cpu: "3"}}}]
---
apiVersion: v1
kind: Pod
metadata: {name: nightly}
spec:
  schedulerName: evenload
  nodeName: right
  containers: [{name: main, image: build, resources: {requests: {cpu: "3"}}}]
---
# It allows no disruption, so nightly is the victim.
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata: {name: web}
spec:
  minAvailable: 1
  selector: {matchLabels: {app: web}}
---
apiVersion: scheduling.k8s.io/v1
kind: PriorityClass
metadata: {name: urgent}
value: 1000
---
apiVersion: v1
kind: Pod
metadata: {name: release}
spec:
  schedulerName: evenload
  priorityClassName: urgent
  containers: [{name: main, image: build, resources: {requests: {cpu: "2"}}}]
