# The values that take objects away, or replace what values-on.yaml sets.
image: {digest: "sha256:0123456789abcdef0123456789abcdef0123456789abcdef0123456789abcdef"}
crds: {enabled: false}
rest: {enabled: true, tls: {secretName: given-certificate}}
admissionPolicy: {enabled: false}
restoreOnUninstall: {enabled: false}
rbac: {aggregate: false}
serviceAccount: {create: false, name: given-account}
