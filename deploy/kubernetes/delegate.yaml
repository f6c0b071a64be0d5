# A delegate. It stores nothing, so it needs no volume: the secret "manyhands-delegate-1"
# holds the files of a folder from "manyhands ca issue --role delegate", and is copied to
# memory. One identity is one process, so repeat this file for each further delegate.
# A restart destroys the keys whose shares were waiting to be collected.
apiVersion: apps/v1
kind: Deployment
metadata: {name: delegate-1}
spec:
  replicas: 1
  strategy: {type: Recreate}
  selector: {matchLabels: {app: delegate, identity: delegate-1}}
  template:
    metadata: {labels: {app: delegate, identity: delegate-1}}
    spec:
      automountServiceAccountToken: false
      securityContext: {runAsNonRoot: true, runAsUser: 65532, fsGroup: 65532}
      initContainers:
        - name: identity
          image: busybox
          command: [sh, -c, "mkdir -p -m 700 /data/server && install -m 600 /identity/* /data/server"]
          volumeMounts:
            - {name: data, mountPath: /data}
            - {name: identity, mountPath: /identity, readOnly: true}
      containers:
        - name: delegate
          image: manyhands
          args:
            - node
            - --role=delegate
            - --dir=/data/server
            - --listen=:8080
            - --coordinator=coordinator-0.coordinator:9443,coordinator-1.coordinator:9443
            - --json
          livenessProbe: {httpGet: {path: /healthz, port: 8080}}
          readinessProbe: {httpGet: {path: /readyz, port: 8080}}
          securityContext: {readOnlyRootFilesystem: true, allowPrivilegeEscalation: false, capabilities: {drop: [ALL]}}
          volumeMounts: [{name: data, mountPath: /data}]
      volumes:
        - {name: data, emptyDir: {medium: Memory, sizeLimit: 1Mi}}
        - {name: identity, secret: {secretName: manyhands-delegate-1, defaultMode: 288}}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata: {name: nothing-dials-a-delegate}
spec:
  podSelector: {matchLabels: {app: delegate}}
  policyTypes: [Ingress]
