{{/* Not empty while kube-scheduler has the operator's place. Values reused from an earlier release lack the key. */}}
{{- define "evenload.standsIn" -}}
{{- if (.Values.standIn | default dict).enabled }}yes{{ end -}}
{{- end }}

{{/* Providers add to the version, as in v1.33.5-gke.123 and v1.33.5+k3s1. Only upstream's own suffixes have images. */}}
{{- define "evenload.standInImage" -}}
{{- $image := .Values.standIn.image | default "registry.k8s.io/kube-scheduler" -}}
{{- $version := regexFind `\d+\.\d+\.\d+(-(alpha|beta|rc)\.\d+)?` .Capabilities.KubeVersion.Version -}}
{{- regexMatch `:[^/]+$` $image | ternary $image (printf "%s:v%s" $image $version) -}}
{{- end }}

{{- define "evenload.standInContainer" -}}
image: {{ include "evenload.standInImage" . | quote }}
securityContext:
  {{- toYaml .Values.securityContext | nindent 2 }}
{{- end }}

{{/* kube-scheduler cannot confine its victims to one scheduler's pods, so with "own" it takes none. */}}
{{- define "evenload.standInPreempts" -}}
{{- if eq (include "evenload.preempts" .) "all" }}yes{{ end -}}
{{- end }}

{{- define "evenload.standInConfig" -}}
apiVersion: kubescheduler.config.k8s.io/v1
kind: KubeSchedulerConfiguration
enableProfiling: false
leaderElection:
  leaderElect: true
  {{- /* The operator's own Lease, so that the two never lead at once, in whatever order their pods come and go. */}}
  resourceNamespace: {{ .Release.Namespace | quote }}
  resourceName: {{ include "evenload.fullname" . | quote }}
profiles:
  - schedulerName: {{ .Values.schedulerName | quote }}
    {{- if not (include "evenload.standInPreempts" .) }}
    plugins:
      multiPoint:
        disabled: [{name: DefaultPreemption}]
    {{- end }}
{{- end }}

{{- define "evenload.standInNotes" -}}
A stock kube-scheduler ({{ include "evenload.standInImage" . }}) stands in for evenload.
It places the pods of the scheduler {{ .Values.schedulerName }} by their requests alone, and binds a gang's pods one by one.
It preempts {{ include "evenload.standInPreempts" . | empty | ternary "no pod" "pods of lower priority" }}. What evenload has learnt is kept.

To go back, upgrade again with --reuse-values --set standIn.enabled=false
{{- end }}
