# The leader writes these. The chart makes them, empty, so that uninstalling removes them.
apiVersion: coordination.k8s.io/v1
kind: Lease
metadata:
  name: {{ include "evenload.fullname" . }}
  namespace: {{ .Release.Namespace | quote }}
  labels:
    {{- include "evenload.labels" (list . "operator") | nindent 4 }}
---
apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "evenload.metadata" (list . "status") | nindent 2 }}
    evenload.io/status: "true"
    {{- /* For the evenload command, which must know these when no operator reports. */}}
    evenload.io/scheduler: {{ .Values.schedulerName | quote }}
    {{- if include "evenload.standsIn" . }}
    evenload.io/stand-in: "true"
    {{- end }}
---
apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "evenload.metadata" (list . "estimates") | nindent 2 }}
    evenload.io/estimates: "true"
{{- if include "evenload.recordsMoves" . }}
---
apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "evenload.metadata" (list . "moves") | nindent 2 }}
{{- end }}
