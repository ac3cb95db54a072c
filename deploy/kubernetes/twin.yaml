# One plant's twin. Apply it once for each plant, in a namespace of its own that has the ConfigMap "plant" and the
# Secrets "environment" and "prometheus". docs/how-to/operations.md has the steps.
apiVersion: apps/v1
kind: StatefulSet # unlike a Deployment, it never runs two pods on one journal and one MQTT session
metadata:
  name: twin
spec:
  replicas: 1
  serviceName: twin
  podManagementPolicy: Parallel # or a pod that fails would block the update that fixes it
  selector:
    matchLabels: { app.kubernetes.io/name: plant-twin }
  template:
    metadata:
      labels: { app.kubernetes.io/name: plant-twin }
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      terminationGracePeriodSeconds: 180
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: { type: RuntimeDefault }
      initContainers:
        - name: accounts
          image: plant-twin:0.1.0
          command: [sh, -c, "twin user add plant.toml prometheus < /run/secrets/prometheus/password"]
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          resources:
            requests: { cpu: 100m, memory: 256Mi }
            limits: { memory: 512Mi }
          volumeMounts:
            - { name: journal, mountPath: /var/lib/plant-twin }
            - { name: plant, mountPath: /etc/plant-twin, readOnly: true }
            - { name: prometheus, mountPath: /run/secrets/prometheus, readOnly: true }
      containers:
        - name: twin
          image: plant-twin:0.1.0
          args: [run, plant.toml, --host, 0.0.0.0, --mqtt=$(MQTT), --influx=$(INFLUX)]
          envFrom: # MQTT, INFLUX (empty for none) and the secrets
            - secretRef: { name: environment }
          ports:
            - { name: http, containerPort: 8050 }
          startupProbe:
            httpGet: { path: /healthz, port: http }
            periodSeconds: 5
            timeoutSeconds: 5
            failureThreshold: 120
          # No probe asks /readyz: while the broker is away, the console must stay in reach to say so.
          livenessProbe:
            httpGet: { path: /healthz, port: http }
            periodSeconds: 30
            timeoutSeconds: 15
            failureThreshold: 10 # long enough for a restore, or to compile the plant model
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          resources:
            requests: { cpu: 500m, memory: 1Gi }
            limits: { memory: 2Gi }
          volumeMounts:
            - { name: journal, mountPath: /var/lib/plant-twin }
            - { name: plant, mountPath: /etc/plant-twin, readOnly: true }
            - { name: tmp, mountPath: /tmp }
      volumes:
        - { name: plant, configMap: { name: plant } }
        - { name: prometheus, secret: { secretName: prometheus } }
        - { name: tmp, emptyDir: { sizeLimit: 1Gi } }
  volumeClaimTemplates:
    - metadata:
        name: journal
      spec:
        accessModes: [ReadWriteOnce] # block storage: SQLite's locks do not hold on a network file system
        resources:
          requests: { storage: 40Gi } # a journal of 10 GB, and room to back it up or restore it
---
apiVersion: v1
kind: Service
metadata:
  name: twin
  labels: { app.kubernetes.io/name: plant-twin }
spec:
  clusterIP: None
  selector: { app.kubernetes.io/name: plant-twin }
  ports:
    - { name: http, port: 8050, targetPort: http }
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: twin
spec:
  podSelector:
    matchLabels: { app.kubernetes.io/name: plant-twin }
  policyTypes: [Ingress]
  ingress:
    - from:
        - namespaceSelector:
            matchLabels: { plant-twin/access: "true" }
      ports:
        - port: http
