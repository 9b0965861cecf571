# evenload plan -f examples/plan/cluster.yaml
# evenload explain -f examples/plan/cluster.yaml train
apiVersion: v1
kind: Node
metadata:
  name: fast
  labels: {evenload.io/cpu-hz: 3G}
status:
  allocatable: {cpu: "8", memory: 32Gi, pods: "110"}
---
apiVersion: v1
kind: Node
metadata:
  name: slow
  labels: {evenload.io/cpu-hz: 2G}
status:
  allocatable: {cpu: "8", memory: 32Gi, pods: "110"}
---
apiVersion: v1
kind: Node
metadata:
  name: busy
  labels: {evenload.io/cpu-hz: 2.5G}
status:
  allocatable: {cpu: "4", memory: 16Gi, pods: "110"}
---
# Load that no request tells of.
apiVersion: metrics.k8s.io/v1beta1
kind: NodeMetrics
metadata: {name: busy}
usage: {cpu: 1600m}
---
apiVersion: batch/v1
kind: Job
metadata: {name: render}
spec:
  parallelism: 16
  template:
    metadata:
      annotations: {evenload.io/cpu-cycles: 90G}
    spec:
      schedulerName: evenload
      restartPolicy: Never
      containers:
        - name: render
          image: render
          resources:
            requests: {cpu: 500m, memory: 1Gi}
---
# No node has a GPU, so this one stays pending.
apiVersion: v1
kind: Pod
metadata: {name: train}
spec:
  schedulerName: evenload
  containers:
    - name: train
      image: train
      resources:
        limits: {cpu: "6", nvidia.com/gpu: "1"}
