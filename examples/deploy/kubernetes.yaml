# Three peers as a StatefulSet. README.md says how to make its two Secrets.

# The seed: one name for the addresses of all pods.
apiVersion: v1
kind: Service
metadata:
  name: fpnode-peers
spec:
  clusterIP: None
  # No peer is ready before it has found the others.
  publishNotReadyAddresses: true
  selector: {app: fpnode}
  ports:
    - {name: peers, port: 4001}
---
# What callers use. It leads only to ready peers.
apiVersion: v1
kind: Service
metadata:
  name: fpnode
spec:
  selector: {app: fpnode}
  ports:
    - {name: api, port: 7070}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: fpnode
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app: fpnode}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: fpnode
spec:
  serviceName: fpnode-peers
  replicas: 3
  # The first pod would otherwise wait for ever for the other two. Updates still go one by one.
  podManagementPolicy: Parallel
  # Time for a restarted peer's replicas to catch up.
  minReadySeconds: 10
  selector:
    matchLabels: {app: fpnode}
  template:
    metadata:
      labels: {app: fpnode}
    spec:
      # A peer exits within 20 s of SIGTERM.
      terminationGracePeriodSeconds: 30
      # A Service named fpnode would set variables that begin with FPNODE_.
      enableServiceLinks: false
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        fsGroup: 65532
        # Otherwise each start opens the peer's private files to its group.
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: {type: RuntimeDefault}
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {app: fpnode}
      containers:
        - name: fpnode
          image: registry.example.com/fpnode
          args:
            - run
            - --name=$(POD_NAME)
            - --seed=/dns4/fpnode-peers/tcp/4001
            - --secret=@/etc/fpnode/cluster/secret
            - --expect=3
            - --listen=/ip4/0.0.0.0/tcp/4001
            - --api=0.0.0.0:7070
            - --tls-cert=/etc/fpnode/tls/tls.crt
            - --tls-key=/etc/fpnode/tls/tls.key
          env:
            - name: POD_NAME
              valueFrom:
                fieldRef: {fieldPath: metadata.name}
          ports:
            - {name: peers, containerPort: 4001}
            - {name: api, containerPort: 7070}
          readinessProbe:
            httpGet: {scheme: HTTPS, port: api, path: /readyz}
            periodSeconds: 2
            timeoutSeconds: 3
            failureThreshold: 1
          livenessProbe:
            httpGet: {scheme: HTTPS, port: api, path: /healthz}
            periodSeconds: 10
            timeoutSeconds: 5
            failureThreshold: 6
          securityContext:
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: data, mountPath: /data}
            - {name: cluster, mountPath: /etc/fpnode/cluster, readOnly: true}
            - {name: tls, mountPath: /etc/fpnode/tls, readOnly: true}
      volumes:
        - name: cluster
          secret: {secretName: fpnode-cluster, defaultMode: 0440}
        - name: tls
          secret: {secretName: fpnode-tls, defaultMode: 0440}
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 10Gi}
