# A replica set. It is Down while it has no primary.
apiVersion: towline.dev/v1
kind: Datasource
metadata:
  name: catalogue
spec:
  url: mongodb://app:$PASSWORD@a.example.com,b.example.com,c.example.com/catalogue?replicaSet=rs0&authSource=admin
  env:
    - name: PASSWORD
      valueFrom:
        secretKeyRef: {name: catalogue, key: password}
---
# The hosts come from DNS, and TLS is on.
apiVersion: towline.dev/v1
kind: Datasource
metadata:
  name: reviews
spec:
  url: mongodb+srv://app:$PASSWORD@cluster.example.com/reviews
  env:
    - name: PASSWORD
      valueFrom:
        secretKeyRef: {name: reviews, key: password}
