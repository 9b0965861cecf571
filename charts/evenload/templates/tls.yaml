{{- $existing := .Values.tls.existingSecrets -}}
{{- if ne (empty $existing.agent) (empty $existing.operator) }}
{{- fail "tls.existingSecrets: name both agent and operator, or neither, as they must share one authority" }}
{{- end }}
{{- if and $existing.agent (eq $existing.agent $existing.operator) }}
{{- fail "tls.existingSecrets: agent and operator must be two Secrets, or any node could pose as the operator" }}
{{- end }}

{{- if and .Values.tls.enabled (not $existing.agent) }}
{{- $data := dict }}
{{- range list "agent" "operator" }}
{{- $secret := lookup "v1" "Secret" $.Release.Namespace (printf "%s-%s-tls" (include "evenload.fullname" $) .) }}
{{- $_ := set $data . $secret.data }}
{{- end }}

{{- /* The authority's key is never stored, so nothing more can be signed: if one Secret is gone, both are made anew. */}}
{{- if not (and $data.agent $data.operator) }}
{{- $days := int .Values.tls.validityDays }}
{{- $authority := genCAWithKey "evenload" $days (genPrivateKey "ecdsa") }}
{{- range list "agent" "operator" }}
{{- $identity := printf "evenload-%s" . }}
{{- $leaf := genSignedCertWithKey $identity nil (list $identity) $days $authority (genPrivateKey "ecdsa") }}
{{- $_ := set $data . (dict "tls.crt" (b64enc $leaf.Cert) "tls.key" (b64enc $leaf.Key) "ca.crt" (b64enc $authority.Cert)) }}
{{- end }}
{{- end }}

{{- range $component, $files := $data }}
---
apiVersion: v1
kind: Secret
metadata:
  {{- include "evenload.metadata" (list $ (printf "%s-tls" $component)) | nindent 2 }}
type: kubernetes.io/tls
data:
  {{- toYaml $files | nindent 2 }}
{{- end }}
{{- end }}
