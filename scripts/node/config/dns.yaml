# The cluster's DNS Service. CoreDNS runs beside the kubelet, and not in a Pod.
apiVersion: v1
kind: Service
metadata: {name: dns, namespace: kube-system}
spec:
  clusterIP: 10.96.0.10
  ports: [{name: udp, port: 53, protocol: UDP}, {name: tcp, port: 53}]
---
apiVersion: discovery.k8s.io/v1
kind: EndpointSlice
metadata:
  name: dns
  namespace: kube-system
  labels: {kubernetes.io/service-name: dns}
addressType: IPv4
endpoints: [{addresses: [10.200.0.1]}]
ports: [{name: udp, port: 53, protocol: UDP}, {name: tcp, port: 53}]
