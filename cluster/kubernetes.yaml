# Three coordinators and three workers. Clients use the service `pcube`.
# Push the image from docker/ to your registry, name it below, and create the token first:
#   kubectl create secret generic pcube --from-literal=token="$(openssl rand -hex 24)"
apiVersion: v1
kind: Service
metadata:
  name: pcube
spec:
  selector: {app: pcube, role: coordinator}
  ports:
    - {name: rpc, port: 7400}
    - {name: http, port: 7480}
    - {name: postgres, port: 7432}
---
apiVersion: v1
kind: Service
metadata:
  name: pcube-coordinator
spec:
  clusterIP: None
  # Nodes must find each other before any of them is ready.
  publishNotReadyAddresses: true
  selector: {app: pcube, role: coordinator}
  ports:
    - {name: rpc, port: 7400}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: pcube-coordinator
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app: pcube, role: coordinator}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: pcube-coordinator
spec:
  serviceName: pcube-coordinator
  replicas: 3
  podManagementPolicy: Parallel
  minReadySeconds: 10
  selector:
    matchLabels: {app: pcube, role: coordinator}
  template:
    metadata:
      labels: {app: pcube, role: coordinator}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext: {runAsNonRoot: true, fsGroup: 65532, fsGroupChangePolicy: OnRootMismatch}
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {app: pcube, role: coordinator}
      containers:
        - name: pcube
          image: pcube:local
          args: [coordinator]
          env:
            - name: POD
              valueFrom: {fieldRef: {fieldPath: metadata.name}}
            - name: PCUBE_TOKEN
              valueFrom: {secretKeyRef: {name: pcube, key: token}}
            - {name: PCUBE_ADVERTISE, value: "$(POD).pcube-coordinator:7400"}
            - {name: PCUBE_LOG_FORMAT, value: json}
            - {name: PCUBE_HTTP, value: "0.0.0.0:7480"}
            - {name: PCUBE_POSTGRES, value: "0.0.0.0:7432"}
            - name: PCUBE_PEERS
              value: pcube-coordinator-0.pcube-coordinator:7400,pcube-coordinator-1.pcube-coordinator:7400,pcube-coordinator-2.pcube-coordinator:7400
          ports:
            - {name: rpc, containerPort: 7400}
            - {name: http, containerPort: 7480}
            - {name: postgres, containerPort: 7432}
          readinessProbe:
            exec:
              command: [/bin/pcube, cluster, ping, "127.0.0.1:7400"]
            timeoutSeconds: 3
          resources:
            requests: {cpu: "1", memory: 2Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: data, mountPath: /data}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - {name: tmp, emptyDir: {}}
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 10Gi}
---
apiVersion: v1
kind: Service
metadata:
  name: pcube-worker
spec:
  clusterIP: None
  # Nodes must find each other before any of them is ready.
  publishNotReadyAddresses: true
  selector: {app: pcube, role: worker}
  ports:
    - {name: rpc, port: 7400}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: pcube-worker
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app: pcube, role: worker}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: pcube-worker
spec:
  serviceName: pcube-worker
  replicas: 3
  podManagementPolicy: Parallel
  minReadySeconds: 10
  selector:
    matchLabels: {app: pcube, role: worker}
  template:
    metadata:
      labels: {app: pcube, role: worker}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext: {runAsNonRoot: true, fsGroup: 65532, fsGroupChangePolicy: OnRootMismatch}
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {app: pcube, role: worker}
      containers:
        - name: pcube
          image: pcube:local
          args: [worker]
          env:
            - name: POD
              valueFrom: {fieldRef: {fieldPath: metadata.name}}
            - name: PCUBE_TOKEN
              valueFrom: {secretKeyRef: {name: pcube, key: token}}
            - {name: PCUBE_ADVERTISE, value: "$(POD).pcube-worker:7400"}
            - {name: PCUBE_LOG_FORMAT, value: json}
            - name: PCUBE_ZONE
              valueFrom: {fieldRef: {fieldPath: spec.nodeName}}
            - name: PCUBE_JOIN
              value: pcube-coordinator-0.pcube-coordinator:7400,pcube-coordinator-1.pcube-coordinator:7400,pcube-coordinator-2.pcube-coordinator:7400
          ports:
            - {name: rpc, containerPort: 7400}
          readinessProbe:
            exec:
              command: [/bin/pcube, cluster, ping, "127.0.0.1:7400"]
            timeoutSeconds: 3
          resources:
            requests: {cpu: "1", memory: 4Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: data, mountPath: /data}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - {name: tmp, emptyDir: {}}
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 100Gi}
