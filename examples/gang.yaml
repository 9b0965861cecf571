# Four pods that start together or not at all. With fewer than four they wait, as WaitingForGroup:
#   kubectl apply -f examples/gang.yaml
#   evenload plan -f examples/plan/cluster.yaml -f examples/gang.yaml
apiVersion: batch/v1
kind: Job
metadata:
  name: gang
spec:
  completions: 4
  parallelism: 4
  template:
    metadata:
      labels:
        pod-group.scheduling.sigs.k8s.io/name: gang
        pod-group.scheduling.sigs.k8s.io/min-available: "4"
    spec:
      schedulerName: evenload
      restartPolicy: Never
      automountServiceAccountToken: false
      terminationGracePeriodSeconds: 1
      containers:
        - name: work
          image: localhost/evenload:dev  # any image with Python will do, such as python:3.13-slim
          command: [python, -Sc, "import time; time.sleep(5)"]
          resources:
            requests: {cpu: 50m, memory: 16Mi}
          securityContext:
            runAsNonRoot: true
            runAsUser: 65532
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
            seccompProfile: {type: RuntimeDefault}
