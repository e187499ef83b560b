# Redis with a password, and over TLS as an ACL user.
apiVersion: towline.dev/v1
kind: Connection
metadata:
  name: cache
spec:
  url: redis://:$PASSWORD@cache.example.com/0
  env:
    - name: PASSWORD
      valueFrom:
        secretKeyRef: {name: cache, key: password}
---
apiVersion: towline.dev/v1
kind: Connection
metadata:
  name: sessions
spec:
  url: rediss://shop:$PASSWORD@sessions.example.com:6380
  env:
    - name: PASSWORD
      valueFrom:
        secretKeyRef: {name: sessions, key: password}
---
# A cluster: one node that answers is enough.
apiVersion: towline.dev/v1
kind: Connection
metadata:
  name: carts
spec:
  url: redis://carts-0.example.com,carts-1.example.com,carts-2.example.com
---
# The master that the Sentinels know as `mymaster`, and its database 0.
apiVersion: towline.dev/v1
kind: Connection
metadata:
  name: jobs
spec:
  url: redis+sentinel://:$PASSWORD@sentinel-0.example.com,sentinel-1.example.com/mymaster/0
  env:
    - name: PASSWORD
      valueFrom:
        secretKeyRef: {name: jobs, key: password}
---
apiVersion: towline.dev/v1
kind: Connection
metadata:
  name: locks
spec:
  url: rediss+sentinel://sentinel.example.com/locks
