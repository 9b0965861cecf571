{{- $classes := list }}
{{- range list .Values.operator.priorityClassName .Values.agent.priorityClassName }}
{{- if has . (list "system-cluster-critical" "system-node-critical") }}
{{- $classes = append $classes . }}
{{- end }}
{{- end }}
{{- /* Absent, as after --reuse-values, counts as true. */}}
{{- if and $classes (ne (toString .Values.criticalPodsQuota) "false") (ne .Release.Namespace "kube-system") }}
# Some clusters, such as GKE's, admit pods of these classes only to a namespace that has a quota for them.
apiVersion: v1
kind: ResourceQuota
metadata:
  {{- include "evenload.metadata" (list . "critical") | nindent 2 }}
spec:
  hard: {pods: 1M}
  scopeSelector:
    matchExpressions:
      - {scopeName: PriorityClass, operator: In, values: {{ uniq $classes | toJson }}}
{{- end }}
