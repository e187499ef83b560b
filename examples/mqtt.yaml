# An open MQTT broker, and one that accepts only known clients.
apiVersion: towline.dev/v1
kind: Connection
metadata:
  name: sensors
spec:
  url: mqtt://sensors.example.com
---
apiVersion: towline.dev/v1
kind: Connection
metadata:
  name: fleet
spec:
  url: mqtts://monitor:$PASSWORD@fleet.example.com
  env:
    - name: PASSWORD
      valueFrom:
        secretKeyRef: {name: fleet, key: password}
  mqtt:
    version: "5"
    clientId: fleet-monitor  # no application may use this one
