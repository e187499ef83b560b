# Binds, and looks up the entry in the path.
apiVersion: towline.dev/v1
kind: Connection
metadata:
  name: people
spec:
  url: ldaps://ldap.example.com/ou=people,dc=example,dc=com
  username: cn=app,dc=example,dc=com
  password: $PASSWORD
  env:
    - name: PASSWORD
      valueFrom:
        secretKeyRef: {name: ldap, key: password}
---
# Port 389, with StartTLS before the bind. Either controller will do.
apiVersion: towline.dev/v1
kind: Connection
metadata:
  name: active-directory
spec:
  url: ldap://dc1.example.com,dc2.example.com
  username: app@example.com
  password: $PASSWORD
  ldap:
    startTls: Always
  env:
    - name: PASSWORD
      valueFrom:
        secretKeyRef: {name: ldap, key: password}
