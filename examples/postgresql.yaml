# PostgreSQL, directly or through PgBouncer. The three schemes are one driver.
apiVersion: towline.dev/v1
kind: Datasource
metadata:
  name: orders
spec:
  url: postgres://app:$PASSWORD@db.example.com/orders?sslmode=verify-full
  env:
    - {name: PASSWORD, valueFrom: {secretKeyRef: {name: orders, key: password}}}
  query: SELECT 1 FROM orders LIMIT 1
---
# Up while either host is the primary, and a write would succeed there.
apiVersion: towline.dev/v1
kind: Datasource
metadata:
  name: ledger
spec:
  url: postgresql://app:$PASSWORD@a.example.com,b.example.com/ledger?target_session_attrs=read-write
  env:
    - {name: PASSWORD, valueFrom: {secretKeyRef: {name: ledger, key: password}}}
  writeCheck: true
---
apiVersion: towline.dev/v1
kind: Datasource
metadata:
  name: stock
spec:
  url: db://pgsql:app/$PASSWORD@stock(UTF8)%db.example.com:6432{min=1,max=8}
  env:
    - {name: PASSWORD, valueFrom: {secretKeyRef: {name: stock, key: password}}}
