{{- if and .Values.monitoring.bundled.enabled .Values.monitoring.bundled.grafana.enabled }}
{{- $grafana := list . "grafana" }}
{{- $values := .Values.monitoring.bundled.grafana }}
apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "evenload.metadata" $grafana | nindent 2 }}
data:
  datasources.yaml: |
    {{- include "evenload.grafanaDatasource" . | nindent 4 }}
  dashboards.yaml: |
    apiVersion: 1
    providers:
      - name: evenload
        type: file
        options: {path: /etc/evenload/dashboards}
  evenload.json: |
    {{- include "evenload.dashboard" . | nindent 4 }}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  {{- include "evenload.metadata" $grafana | nindent 2 }}
spec:
  selector:
    matchLabels:
      {{- include "evenload.selector" $grafana | nindent 6 }}
  template:
    metadata:
      labels:
        {{- include "evenload.labels" $grafana | nindent 8 }}
      annotations:
        checksum/config: {{ include "evenload.grafanaDatasource" . | sha256sum | quote }}
    spec:
      automountServiceAccountToken: false
      {{- include "evenload.podSettings" (list . .Values.monitoring.bundled) | nindent 6 }}
      containers:
        - name: grafana
          image: {{ $values.image | quote }}
          securityContext:
            {{- toYaml .Values.securityContext | nindent 12 }}
          env:
            # Everyone may look and nobody can log in, so there is no password to leak.
            - {name: GF_AUTH_ANONYMOUS_ENABLED, value: "true"}
            - {name: GF_AUTH_ANONYMOUS_ORG_ROLE, value: Viewer}
            - {name: GF_AUTH_BASIC_ENABLED, value: "false"}
            - {name: GF_AUTH_DISABLE_LOGIN_FORM, value: "true"}
            - {name: GF_SECURITY_DISABLE_INITIAL_ADMIN_CREATION, value: "true"}
            - {name: GF_ANALYTICS_REPORTING_ENABLED, value: "false"}
            - {name: GF_ANALYTICS_CHECK_FOR_UPDATES, value: "false"}
            - {name: GF_PLUGINS_PREINSTALL_DISABLED, value: "true"}
            - {name: GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH, value: /etc/evenload/dashboards/evenload.json}
          ports:
            - {name: http, containerPort: 3000}
          {{- include "evenload.livenessProbes" "httpGet: {path: /api/health, port: http}" | nindent 10 }}
          readinessProbe:
            httpGet: {path: /api/health, port: http}
            timeoutSeconds: 5
          resources:
            {{- toYaml $values.resources | nindent 12 }}
          volumeMounts:
            - {name: provisioning, mountPath: /etc/grafana/provisioning, readOnly: true}
            - {name: dashboards, mountPath: /etc/evenload/dashboards, readOnly: true}
            - {name: data, mountPath: /var/lib/grafana}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - name: provisioning
          configMap:
            name: {{ include "evenload.fullname" . }}-grafana
            items:
              - {key: datasources.yaml, path: datasources/evenload.yaml}
              - {key: dashboards.yaml, path: dashboards/evenload.yaml}
        - name: dashboards
          configMap:
            name: {{ include "evenload.fullname" . }}-grafana
            items:
              - {key: evenload.json, path: evenload.json}
        - name: data
          emptyDir: {}
        - name: tmp
          emptyDir: {}
---
apiVersion: v1
kind: Service
metadata:
  {{- include "evenload.serviceMetadata" $grafana | nindent 2 }}
spec:
  selector:
    {{- include "evenload.selector" $grafana | nindent 4 }}
  ports:
    - {name: http, port: 3000, targetPort: http}
{{- end }}
