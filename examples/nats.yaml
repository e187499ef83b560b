# TLS is started if the server demands it.
apiVersion: towline.dev/v1
kind: Connection
metadata:
  name: events
spec:
  url: nats://app:$PASSWORD@a.example.com,b.example.com
  env:
    - name: PASSWORD
      valueFrom:
        secretKeyRef: {name: nats, key: password}
---
# A token, and TLS or nothing.
apiVersion: towline.dev/v1
kind: Connection
metadata:
  name: commands
spec:
  url: nats+tls://:$PASSWORD@nats.example.com
  env:
    - name: PASSWORD
      valueFrom:
        secretKeyRef: {name: nats, key: password}
