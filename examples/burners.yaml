# Twelve pods that each burn the cycles they declare. At their limit of 100m, that takes about 20 s a pod.
apiVersion: batch/v1
kind: Job
metadata:
  name: burners
spec:
  completions: 12
  parallelism: 6
  backoffLimit: 0
  template:
    metadata:
      annotations:
        evenload.io/cpu-cycles: "5e9"  # all the work of one pod: two seconds of a 2.5 GHz core
    spec:
      schedulerName: evenload
      restartPolicy: Never
      automountServiceAccountToken: false
      terminationGracePeriodSeconds: 1
      containers:
        - name: burn
          image: localhost/evenload:dev  # any image with Python will do, such as python:3.13-slim
          command:
            - python
            - -Sc
            - |
              import os, time
              rates = [float(line.split(":")[1]) for line in open("/proc/cpuinfo") if line.startswith("cpu MHz")]
              while time.process_time() * max(rates, default=2500) * 1e6 < float(os.environ["CYCLES"]):
                  sum(range(10_000))
          env:
            - name: CYCLES
              valueFrom:
                fieldRef:
                  fieldPath: metadata.annotations['evenload.io/cpu-cycles']
          resources:
            requests: {cpu: 50m, memory: 16Mi}
            limits: {cpu: 100m, memory: 64Mi}
          securityContext:
            runAsNonRoot: true
            runAsUser: 65532
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
            seccompProfile: {type: RuntimeDefault}
