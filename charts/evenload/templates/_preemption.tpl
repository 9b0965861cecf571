{{/* own or all, or nothing if preemption is off. Values reused from an earlier release lack the key. */}}
{{- define "evenload.preempts" -}}
{{- $victims := (.Values.preemption | default dict).victims | default "none" -}}
{{- if ne $victims "none" }}{{ $victims }}{{ end -}}
{{- end }}
