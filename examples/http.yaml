# With no health path, most statuses are Up, including 404. Server errors are Down.
apiVersion: towline.dev/v1
kind: Connection
metadata:
  name: intranet
spec:
  url: http://intranet.example.com
---
# A health path, and what its body must contain.
apiVersion: towline.dev/v1
kind: Connection
metadata:
  name: shop
spec:
  url: https://shop.example.com
  http:
    path: /healthz
    expectBody: '"status": *"ok"'
---
# A POST with a bearer token.
apiVersion: towline.dev/v1
kind: Connection
metadata:
  name: search
spec:
  url: rest://search.example.com:9200/orders
  http:
    method: POST
    path: _count
    body: '{"query": {"match_none": {}}}'
    bearerToken: $TOKEN
    contentEncoding: gzip
  env:
    - name: TOKEN
      valueFrom:
        secretKeyRef: {name: search, key: token}
---
# OAuth2 client credentials.
apiVersion: towline.dev/v1
kind: Connection
metadata:
  name: billing
spec:
  url: rests://billing.example.com/v1
  http:
    path: accounts?limit=1
    headers: {X-Tenant: west}
    oauth2:
      tokenUrl: https://login.example.com/oauth/token
      clientId: towline
      clientSecret: $CLIENT_SECRET
      scopes: [accounts.read]
  env:
    - name: CLIENT_SECRET
      valueFrom:
        secretKeyRef: {name: billing, key: client-secret}
