{{- if .Values.monitoring.bundled.enabled }}
{{- $prometheus := list . "prometheus" }}
{{- $name := printf "%s-prometheus" (include "evenload.fullname" .) }}
{{- $values := .Values.monitoring.bundled.prometheus }}
apiVersion: v1
kind: ServiceAccount
metadata:
  {{- include "evenload.metadata" $prometheus | nindent 2 }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  {{- include "evenload.metadata" $prometheus | nindent 2 }}
rules:
  - apiGroups: [""]
    resources: [pods]
    verbs: [list, watch]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  {{- include "evenload.metadata" $prometheus | nindent 2 }}
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: Role
  name: {{ $name }}
subjects:
  - kind: ServiceAccount
    name: {{ $name }}
    namespace: {{ .Release.Namespace | quote }}
---
apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "evenload.metadata" $prometheus | nindent 2 }}
data:
  prometheus.yaml: |
    {{- include "evenload.prometheusConfig" . | nindent 4 }}
  alerts.yaml: |
    {{- include "evenload.alerts" . | nindent 4 }}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  {{- include "evenload.metadata" $prometheus | nindent 2 }}
spec:
  selector:
    matchLabels:
      {{- include "evenload.selector" $prometheus | nindent 6 }}
  template:
    metadata:
      labels:
        {{- include "evenload.labels" $prometheus | nindent 8 }}
      annotations:
        checksum/config: {{ print (include "evenload.prometheusConfig" .) (include "evenload.alerts" .) | sha256sum | quote }}
    spec:
      serviceAccountName: {{ $name }}
      {{- include "evenload.podSettings" (list . .Values.monitoring.bundled) | nindent 6 }}
      containers:
        - name: prometheus
          image: {{ $values.image | quote }}
          securityContext:
            {{- toYaml .Values.securityContext | nindent 12 }}
          args:
            - --config.file=/etc/prometheus/prometheus.yaml
            - --storage.tsdb.path=/prometheus
            - --storage.tsdb.retention.time={{ $values.retention }}
          ports:
            - {name: http, containerPort: 9090}
          {{- include "evenload.livenessProbes" "httpGet: {path: /-/healthy, port: http}" | nindent 10 }}
          readinessProbe:
            httpGet: {path: /-/ready, port: http}
            timeoutSeconds: 5
          resources:
            {{- toYaml $values.resources | nindent 12 }}
          volumeMounts:
            - {name: config, mountPath: /etc/prometheus, readOnly: true}
            - {name: data, mountPath: /prometheus}
      volumes:
        - name: config
          configMap: {name: {{ $name }}}
        - name: data
          emptyDir: {}
---
apiVersion: v1
kind: Service
metadata:
  {{- include "evenload.serviceMetadata" $prometheus | nindent 2 }}
spec:
  selector:
    {{- include "evenload.selector" $prometheus | nindent 4 }}
  ports:
    - {name: http, port: 9090, targetPort: http}
{{- end }}
