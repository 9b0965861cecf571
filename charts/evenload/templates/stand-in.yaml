{{- if include "evenload.standsIn" . }}
{{- $standIn := list . "stand-in" }}
{{- $class := printf "%s.stand-in" (include "evenload.clusterName" .) }}
# On a full cluster the stand-in is first in line for room, and deletes no pod to get it.
apiVersion: scheduling.k8s.io/v1
kind: PriorityClass
metadata:
  name: {{ $class }}
  labels:
    {{- include "evenload.labels" $standIn | nindent 4 }}
value: 1000000000
preemptionPolicy: Never
---
# It has the operator's replicas, requests and nodes, so that each fits in the room that the other leaves.
apiVersion: apps/v1
kind: Deployment
metadata:
  {{- include "evenload.metadata" $standIn | nindent 2 }}
spec:
  replicas: {{ max .Values.operator.replicas 1 }}
  # A replica that stayed would give its successor's room to a waiting pod.
  strategy: {type: Recreate}
  selector:
    matchLabels:
      {{- include "evenload.selector" $standIn | nindent 6 }}
  template:
    metadata:
      {{- /* The configuration is mounted from here, so a change to it replaces the pods. */}}
      {{- $config := dict "annotations" (dict "kube-scheduler-config" (include "evenload.standInConfig" .)) }}
      {{- include "evenload.podMetadata" $standIn | fromYaml | merge $config | toYaml | nindent 6 }}
    spec:
      serviceAccountName: {{ include "evenload.fullname" . }}-stand-in
      priorityClassName: {{ $class }}
      {{- include "evenload.podSettings" (list . (omit .Values.operator "priorityClassName")) | nindent 6 }}
      {{- include "evenload.replicasApart" $standIn | nindent 6 }}
      containers:
        - name: kube-scheduler
          {{- include "evenload.standInContainer" . | nindent 10 }}
          command: [kube-scheduler]
          args:
            - --config=/etc/kube-scheduler/config.yaml
            - --logging-format={{ .Values.logging.format }}
            - --secure-port=9400
            # These paths are open, as the operator's are, and it has no right to ask who may see any other.
            - --authorization-always-allow-paths=/healthz,/readyz,/metrics
            - --authentication-skip-lookup
          {{- with .Values.operator.env }}
          env:
            {{- toYaml . | nindent 12 }}
          {{- end }}
          ports:
            - {name: metrics, containerPort: 9400}
          {{- include "evenload.livenessProbes" "httpGet: {path: /healthz, port: metrics, scheme: HTTPS}" | nindent 10 }}
          readinessProbe:
            httpGet: {path: /readyz, port: metrics, scheme: HTTPS}
            periodSeconds: 5
            timeoutSeconds: 5
          resources:
            {{- toYaml .Values.operator.resources | nindent 12 }}
          volumeMounts:
            - {name: config, mountPath: /etc/kube-scheduler, readOnly: true}
      volumes:
        - name: config
          downwardAPI:
            items:
              - path: config.yaml
                fieldRef:
                  fieldPath: metadata.annotations['kube-scheduler-config']
{{- end }}
