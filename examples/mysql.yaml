# MySQL and MariaDB. The two schemes are one driver.
apiVersion: towline.dev/v1
kind: Datasource
metadata:
  name: catalogue
spec:
  url: mysql://app:$PASSWORD@mysql.example.com/catalogue
  env:
    - {name: PASSWORD, valueFrom: {secretKeyRef: {name: catalogue, key: password}}}
  # Down on a read-only server or a full disk too.
  writeCheck: true
  options:
    ssl-mode: VERIFY_IDENTITY
    charset: utf8mb4
---
apiVersion: towline.dev/v1
kind: Datasource
metadata:
  name: wiki
spec:
  url: mariadb://app:$PASSWORD@mariadb.example.com/wiki
  env:
    - {name: PASSWORD, valueFrom: {secretKeyRef: {name: wiki, key: password}}}
