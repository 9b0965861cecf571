{{- if and .Values.operator.podDisruptionBudget (gt (int .Values.operator.replicas) 1) }}
{{- $scheduler := list . (include "evenload.standsIn" . | empty | ternary "operator" "stand-in") }}
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  {{- include "evenload.metadata" $scheduler | nindent 2 }}
spec:
  minAvailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels:
      {{- include "evenload.selector" $scheduler | nindent 6 }}
{{- end }}
