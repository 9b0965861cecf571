{{/* off, report or evict. Values reused from an earlier release lack the key, and YAML reads an unquoted off as false. */}}
{{- define "evenload.rebalanceMode" -}}
{{- $rebalance := .Values.rebalance | default dict -}}
{{- if hasKey $rebalance "mode" }}{{ $rebalance.mode | default "off" }}{{ else }}report{{ end -}}
{{- end }}

{{/* Not empty if the leader keeps a record of moves and spare nodes for the next one. */}}
{{- define "evenload.recordsMoves" -}}
{{- if or (eq (include "evenload.rebalanceMode" .) "evict") .Values.scheduling.targetUtilization }}yes{{ end -}}
{{- end }}
