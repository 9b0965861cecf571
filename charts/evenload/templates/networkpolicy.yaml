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
# The operator's egress stays open: a policy has no portable way to name the API server.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  {{- include "evenload.metadata" (list . "operator") | nindent 2 }}
spec:
  podSelector: {{ $operators }}
  policyTypes: [Ingress]
  ingress:
    {{- include "evenload.metricsIngress" . | nindent 4 }}
{{- end }}
