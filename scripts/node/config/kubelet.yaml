apiVersion: kubelet.config.k8s.io/v1beta1
kind: KubeletConfiguration
address: 10.200.0.1
containerRuntimeEndpoint: unix:///run/node/containerd.sock
clusterDNS: [10.96.0.10]
clusterDomain: cluster.local
resolvConf: ""
volumePluginDir: /run/node/plugins
# A mounted Secret follows a change within this time. The default is a minute.
syncFrequency: 3s

# Only the node's own network reaches it.
authentication: {anonymous: {enabled: true}, webhook: {enabled: false}}
authorization: {mode: AlwaysAllow}

# It manages no cgroups, and goes on when it may not change the machine.
cgroupsPerQOS: false
enforceNodeAllocatable: []
failCgroupV1: false
failSwapOn: false
featureGates: {KubeletInUserNamespace: true}
oomScoreAdj: 0

# However full the machine is, it evicts no Pod and deletes no image.
evictionHard: {nodefs.available: "0%"}
imageGCHighThresholdPercent: 100
localStorageCapacityIsolation: false
