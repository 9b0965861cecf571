# About an hour of work to watch on the dashboard: long pods and short ones, 0.9 cores in all. They request far less
# than they use, so a scheduler that goes by requests could not even them out.
apiVersion: batch/v1
kind: Job
metadata:
  name: long-burners
spec:
  completions: 80
  parallelism: 4
  template:
    metadata:
      annotations:
        evenload.io/cpu-cycles: 70G  # 190 s at 150m of a 2.5 GHz core
    spec:
      schedulerName: evenload
      restartPolicy: Never
      automountServiceAccountToken: false
      terminationGracePeriodSeconds: 1
      containers:
        - name: burn
          image: localhost/evenload:dev  # any image with GNU coreutils will do
          command: [sh, -c, "timeout 190 sha256sum /dev/zero; test $? = 124"]
          resources:
            requests: {cpu: 20m, memory: 16Mi}
            limits: {cpu: 150m, memory: 64Mi}
---
apiVersion: batch/v1
kind: Job
metadata:
  name: short-burners
spec:
  completions: 240
  parallelism: 3
  template:
    metadata:
      annotations:
        evenload.io/cpu-cycles: 11G  # 45 s at 100m
    spec:
      schedulerName: evenload
      restartPolicy: Never
      automountServiceAccountToken: false
      terminationGracePeriodSeconds: 1
      containers:
        - name: burn
          image: localhost/evenload:dev
          command: [sh, -c, "timeout 45 sha256sum /dev/zero; test $? = 124"]
          resources:
            requests: {cpu: 20m, memory: 16Mi}
            limits: {cpu: 100m, memory: 64Mi}
