{{- define "evenload.metricsIngress" -}}
- ports: [{port: 9400}]
  {{- with .Values.networkPolicy.metricsFrom }}
  from:
    {{- toYaml . | nindent 4 }}
    - podSelector:
        matchLabels:
          {{- include "evenload.selector" (list $ "prometheus") | nindent 10 }}
  {{- end }}
{{- end }}

{{- if .Values.networkPolicy.enabled }}
{{- $agents := include "evenload.selector" (list . "agent") | fromYaml | dict "matchLabels" | toJson }}
{{- $operators := include "evenload.selector" (list . "operator") | fromYaml | dict "matchLabels" | toJson }}
# The health port needs no rule: a node may always reach its own pods.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  {{- include "evenload.metadata" (list . "agent") | nindent 2 }}
spec:
  podSelector: {{ $agents }}
  policyTypes: [Ingress, Egress]
  ingress:
    - ports: [{port: 7400}]
      from:
        - podSelector: {{ $agents }}
        - podSelector: {{ $operators }}
    {{- include "evenload.metricsIngress" . | nindent 4 }}
  egress:
    - ports: [{port: 7400}]
      to:
        - podSelector: {{ $agents }}
---
# A policy has no portable way to name the API server, so unless it is given, any address is allowed.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  {{- include "evenload.metadata" (list . "operator") | nindent 2 }}
spec:
  podSelector: {{ $operators }}
  policyTypes: [Ingress, Egress]
  ingress:
    {{- include "evenload.metricsIngress" . | nindent 4 }}
  egress:
    - ports: [{port: 7400}]
      to:
        - podSelector: {{ $agents }}
    {{- .Values.networkPolicy.apiServerEgress | default (list dict) | toYaml | nindent 4 }}
{{- if include "evenload.standsIn" . }}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  {{- include "evenload.metadata" (list . "stand-in") | nindent 2 }}
spec:
  podSelector:
    matchLabels:
      {{- include "evenload.selector" (list . "stand-in") | nindent 6 }}
  policyTypes: [Ingress, Egress]
  ingress:
    {{- include "evenload.metricsIngress" . | nindent 4 }}
  egress:
    {{- .Values.networkPolicy.apiServerEgress | default (list dict) | toYaml | nindent 4 }}
{{- end }}
{{- if .Values.monitoring.bundled.enabled }}
{{- range $component, $port := dict "prometheus" 9090 "grafana" 3000 }}
{{- if or (eq $component "prometheus") $.Values.monitoring.bundled.grafana.enabled }}
---
# What this pod needs in a namespace that denies all by default.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  {{- include "evenload.metadata" (list $ $component) | nindent 2 }}
spec:
  podSelector:
    matchLabels:
      {{- include "evenload.selector" (list $ $component) | nindent 6 }}
  policyTypes: [Ingress, Egress]
  ingress:
    - ports: [{port: {{ $port }}}]
      {{- with $.Values.networkPolicy.metricsFrom }}
      from:
        {{- toYaml . | nindent 8 }}
        - podSelector:
            matchLabels:
              {{- include "evenload.selector" (list $ "grafana") | nindent 14 }}
      {{- end }}
  egress: [{}]
{{- end }}
{{- end }}
{{- end }}
{{- end }}
