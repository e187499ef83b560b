# Submission on port 587: STARTTLS is required, then a login.
apiVersion: towline.dev/v1
kind: Connection
metadata:
  name: mail-out
spec:
  url: esmtptls://shop@example.com:$PASSWORD@smtp.example.com
  env:
    - name: PASSWORD
      valueFrom:
        secretKeyRef: {name: mail, key: password}
---
# Port 465: TLS from the first byte.
apiVersion: towline.dev/v1
kind: Connection
metadata:
  name: newsletter
spec:
  url: smtps://news:$PASSWORD@bulk.example.com
  env:
    - name: PASSWORD
      valueFrom:
        secretKeyRef: {name: newsletter, key: password}
---
# Port 587, with STARTTLS if it is offered.
apiVersion: towline.dev/v1
kind: Connection
metadata:
  name: office-mail
spec:
  url: esmtp://office.example.com
---
# A relay on port 25 that its clients use without TLS.
apiVersion: towline.dev/v1
kind: Connection
metadata:
  name: relay
spec:
  url: smtp://relay.example.com
  smtp:
    startTls: Never
---
# Port 25, with STARTTLS required.
apiVersion: towline.dev/v1
kind: Connection
metadata:
  name: partner-mail
spec:
  url: smtptls://mx.example.com
  smtp:
    helloName: shop.example.com
---
# A mailbox. A ping can lock it briefly, so use a long interval.
apiVersion: towline.dev/v1
kind: Connection
metadata:
  name: mail-in
spec:
  url: pop3s://orders@example.com:$PASSWORD@pop.example.com
  env:
    - name: PASSWORD
      valueFrom:
        secretKeyRef: {name: mail, key: password}
  monitor:
    interval: 5m
---
# Port 110, with STLS required before the login.
apiVersion: towline.dev/v1
kind: Connection
metadata:
  name: bounces
spec:
  url: pop3://bounces:$PASSWORD@pop.example.com
  env:
    - name: PASSWORD
      valueFrom:
        secretKeyRef: {name: bounces, key: password}
  pop3:
    startTls: Always
---
# Logs in, and opens the mailbox read-only.
apiVersion: towline.dev/v1
kind: Connection
metadata:
  name: support
spec:
  url: imaps://support:$PASSWORD@imap.example.com/INBOX
  env:
    - name: PASSWORD
      valueFrom:
        secretKeyRef: {name: support, key: password}
---
# Port 143, with STARTTLS if it is offered.
apiVersion: towline.dev/v1
kind: Connection
metadata:
  name: archive
spec:
  url: imap://archive:$PASSWORD@imap.example.com
  env:
    - name: PASSWORD
      valueFrom:
        secretKeyRef: {name: archive, key: password}
