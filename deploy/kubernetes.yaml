# A cluster for the Dask operator. It needs your image in place of `pierra:latest`, and a secret `pierra-store` that
# holds PIERRA_STORE and the AWS_* variables for that bucket. See docs/cluster.md.
#
# The operator reaches the scheduler without TLS, so the NetworkPolicy below is what keeps the cluster private.
# Only a network plugin that enforces policies does that: check that yours does.
apiVersion: kubernetes.dask.org/v1
kind: DaskCluster
metadata:
  name: pierra
spec:
  scheduler:
    spec:
      automountServiceAccountToken: false
      containers:
        - name: scheduler
          image: &image pierra:latest
          imagePullPolicy: IfNotPresent
          args:
            - /opt/pierra/workers/start.py
            - scheduler
            - --host=$(POD_IP)
            - --private-network
            - --dashboard-address=0.0.0.0:8787  # for the probe, the operator and `kubectl port-forward`
          env:
            - name: POD_IP
              valueFrom:
                fieldRef:
                  fieldPath: status.podIP
            - name: DASK_SCHEDULER_ADDRESS  # for `kubectl exec … pierra submit`
              value: tcp://$(POD_IP):8786
          envFrom: &store
            - secretRef:
                name: pierra-store
          ports:
            - {name: tcp-comm, containerPort: 8786, protocol: TCP}
            - {name: http-dashboard, containerPort: 8787, protocol: TCP}
          readinessProbe:
            httpGet: {port: http-dashboard, path: /health}
          resources:
            requests: {cpu: "1", memory: 2Gi}
          securityContext: &unprivileged
            runAsNonRoot: true
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
            seccompProfile: {type: RuntimeDefault}
    service:
      type: ClusterIP
      selector:
        dask.org/cluster-name: pierra
        dask.org/component: scheduler
      ports:
        - {name: tcp-comm, port: 8786, targetPort: tcp-comm, protocol: TCP}
        - {name: http-dashboard, port: 8787, targetPort: http-dashboard, protocol: TCP}
  worker:
    replicas: 2
    spec:
      automountServiceAccountToken: false
      containers:
        - name: worker
          image: *image
          imagePullPolicy: IfNotPresent
          args:
            - /opt/pierra/workers/start.py
            - worker
            - $(DASK_SCHEDULER_ADDRESS)  # the operator sets this variable and DASK_WORKER_NAME
            - --name=$(DASK_WORKER_NAME)
            - --private-network
            - --nworkers=1
            - --memory-limit=4GiB
          envFrom: *store
          resources:
            requests: {cpu: "1", memory: 4500Mi}
            limits: {memory: 4500Mi}
          securityContext: *unprivileged
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: pierra
spec:
  podSelector:
    matchLabels:
      dask.org/cluster-name: pierra
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchLabels:
              dask.org/cluster-name: pierra
        - namespaceSelector:
            matchLabels:
              kubernetes.io/metadata.name: dask-operator
