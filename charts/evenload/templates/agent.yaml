{{- $agent := list . "agent" -}}
apiVersion: apps/v1
kind: DaemonSet
metadata:
  {{- include "evenload.metadata" $agent | nindent 2 }}
spec:
  updateStrategy:
    rollingUpdate:
      maxUnavailable: {{ .Values.agent.maxUnavailable }}
  selector:
    matchLabels:
      {{- include "evenload.selector" $agent | nindent 6 }}
  template:
    metadata:
      {{- include "evenload.podMetadata" $agent | nindent 6 }}
    spec:
      serviceAccountName: {{ include "evenload.fullname" . }}-agent
      automountServiceAccountToken: false
      {{- include "evenload.podSettings" (list . (include "evenload.agentPlacement" . | fromJson)) | nindent 6 }}
      containers:
        - name: agent
          {{- include "evenload.container" . | nindent 10 }}
          command: [evenload-agent]
          args:
            - --node-name=$(NODE_NAME)
            {{- if .Values.agent.hostCgroups }}
            - --cgroup-root=/host/cgroup
            {{- else }}
            - --probe=proc
            {{- end }}
            {{- include "evenload.commonArgs" . | nindent 12 }}
          env:
            - name: NODE_NAME
              valueFrom:
                fieldRef: {fieldPath: spec.nodeName}
            {{- with .Values.agent.env }}
            {{- toYaml . | nindent 12 }}
            {{- end }}
          ports:
            - {name: grpc, containerPort: 7400}
            # The kubelet has no client certificate, so health checks have a port of their own.
            - {name: health, containerPort: 7401}
            - {name: metrics, containerPort: 9400}
          {{- include "evenload.livenessProbes" "grpc: {port: 7401}" | nindent 10 }}
          readinessProbe:
            grpc: {port: 7401}
            periodSeconds: 20
            timeoutSeconds: 10
          resources:
            {{- toYaml .Values.agent.resources | nindent 12 }}
          volumeMounts:
            {{- if .Values.agent.hostCgroups }}
            - {name: cgroup, mountPath: /host/cgroup, readOnly: true, recursiveReadOnly: IfPossible}
            {{- end }}
            {{- if .Values.tls.enabled }}
            - {name: tls, mountPath: /etc/evenload/tls, readOnly: true}
            {{- end }}
      volumes:
        {{- if .Values.agent.hostCgroups }}
        - name: cgroup
          hostPath: {path: /sys/fs/cgroup, type: Directory}
        {{- end }}
        {{- if .Values.tls.enabled }}
        {{- include "evenload.tlsVolume" $agent | nindent 8 }}
        {{- end }}
