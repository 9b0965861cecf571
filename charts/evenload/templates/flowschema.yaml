{{- if .Values.operator.flowSchema }}
apiVersion: flowcontrol.apiserver.k8s.io/v1
kind: FlowSchema
metadata:
  name: {{ include "evenload.clusterName" . }}
  labels:
    {{- include "evenload.labels" (list . "operator") | nindent 4 }}
spec:
  priorityLevelConfiguration:
    name: leader-election
  # As the built-in schema that does this for kube-system's service accounts.
  matchingPrecedence: 200
  distinguisherMethod:
    type: ByUser
  rules:
    - subjects:
        - kind: ServiceAccount
          serviceAccount:
            name: {{ include "evenload.fullname" . }}-operator
            namespace: {{ .Release.Namespace | quote }}
        {{- if include "evenload.standsIn" . }}
        - kind: ServiceAccount
          serviceAccount:
            name: {{ include "evenload.fullname" . }}-stand-in
            namespace: {{ .Release.Namespace | quote }}
        {{- end }}
      resourceRules:
        - apiGroups: [coordination.k8s.io]
          resources: [leases]
          namespaces: [{{ .Release.Namespace | quote }}]
          verbs: [get, create, update]
{{- end }}
