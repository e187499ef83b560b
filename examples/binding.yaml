# towline creates and updates the Secret orders-binding. It needs the chart's bindings.enabled.
apiVersion: towline.dev/v1
kind: Datasource
metadata:
  name: orders
spec:
  url: postgres://app:$PASSWORD@db.example.com/orders?sslmode=require
  env:
    - {name: PASSWORD, valueFrom: {secretKeyRef: {name: orders, key: password}}}
  binding: {secretName: orders-binding}
  # One budget for all replicas: each of the three below is given a pool-max of 10.
  pool: {min: 2, max: 30, coordinated: true}
---
# It uses the Secret, so it is a dependent with no annotation.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: checkout
spec:
  replicas: 3
  selector:
    matchLabels: {app: checkout}
  template:
    metadata:
      labels: {app: checkout}
    spec:
      containers:
        - name: app
          image: example.com/checkout
          env:
            - {name: SERVICE_BINDING_ROOT, value: /bindings}
          volumeMounts:
            - {name: orders, mountPath: /bindings/orders, readOnly: true}
      volumes:
        - {name: orders, secret: {secretName: orders-binding}}
