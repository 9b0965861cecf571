{{/* The job label of this release's series. It is what a PodMonitor of this name gives them. */}}
{{- define "evenload.job" -}}
{{ .Release.Namespace }}/{{ include "evenload.fullname" . }}
{{- end }}

{{/* Takes (list $ COMPONENT). Older API servers refuse a Service whose name starts with a digit. */}}
{{- define "evenload.serviceName" -}}
{{ regexReplaceAll "^([0-9])" (include "evenload.fullname" (first .)) "x${1}" }}-{{ last . }}
{{- end }}

{{- define "evenload.serviceMetadata" -}}
{{ set (include "evenload.metadata" . | fromYaml) "name" (include "evenload.serviceName" .) | toYaml }}
{{- end }}

{{- define "evenload.alerts" -}}
{{ .Files.Get "files/alerts.yaml" | fromYaml | toYaml | replace "$job" (include "evenload.job" .) | replace "$runbook" .Values.monitoring.runbookUrl }}
{{- end }}

{{/* Each release has a dashboard of its own, as Grafana refuses two with one uid or title. */}}
{{- define "evenload.dashboard" -}}
{{- $job := include "evenload.job" . -}}
{{- $dashboard := .Files.Get "files/dashboard.json" | fromJson -}}
{{- $_ := set $dashboard "uid" (printf "evenload-%s" (sha256sum $job | trunc 8)) -}}
{{- $_ := set $dashboard "title" (printf "evenload (%s)" $job) -}}
{{- $_ := set (last $dashboard.templating.list) "current" (dict "text" $job "value" $job) -}}
{{ toJson $dashboard }}
{{- end }}

{{/* As the PodMonitor. An agent's instance is its node, which outlives its pod. */}}
{{- define "evenload.prometheusConfig" -}}
global:
  scrape_interval: {{ .Values.monitoring.scrapeInterval }}
rule_files: [alerts.yaml]
scrape_configs:
  - job_name: {{ include "evenload.job" . }}
    kubernetes_sd_configs:
      - role: pod
        namespaces:
          names: [{{ .Release.Namespace | quote }}]
        selectors:
          - role: pod
            label: app.kubernetes.io/name=evenload,app.kubernetes.io/instance={{ .Release.Name }}
    # Only the stand-in serves HTTPS, with a certificate that it makes itself.
    tls_config: {insecure_skip_verify: true}
    relabel_configs:
      - source_labels: [__meta_kubernetes_pod_container_port_name, __meta_kubernetes_pod_phase]
        regex: metrics;Running
        action: keep
      - source_labels: [__meta_kubernetes_pod_label_app_kubernetes_io_component]
        target_label: component
      - source_labels: [__meta_kubernetes_pod_name]
        target_label: instance
      - source_labels: [component, __meta_kubernetes_pod_node_name]
        regex: agent;(.+)
        target_label: instance
      - source_labels: [component]
        regex: stand-in
        replacement: https
        target_label: __scheme__
{{- end }}

{{- define "evenload.grafanaDatasource" -}}
apiVersion: 1
datasources:
  - name: Prometheus
    uid: prometheus
    type: prometheus
    access: proxy
    isDefault: true
    url: http://{{ include "evenload.serviceName" (list . "prometheus") }}:9090
    jsonData:
      timeInterval: {{ .Values.monitoring.scrapeInterval }}
{{- end }}
