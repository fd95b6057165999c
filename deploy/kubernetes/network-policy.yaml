# Only sithss's own pods and the Dask operator may connect to a scheduler or a worker.
# The operator copies a job's labels to all of its pods.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: sithss
spec:
  podSelector:
    matchLabels:
      app.kubernetes.io/part-of: sithss
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchLabels:
              app.kubernetes.io/part-of: sithss
        - namespaceSelector:
            matchLabels:
              kubernetes.io/metadata.name: dask-operator
          podSelector:
            matchLabels:
              app.kubernetes.io/name: dask-kubernetes-operator
