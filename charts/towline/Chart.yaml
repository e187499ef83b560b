apiVersion: v2
name: towline
description: Pings connections and databases with real logins, and stops the workloads that depend on one while it is down
type: application
# `make generate` copies these two from Cargo.toml.
version: 0.2.0
appVersion: 0.2.0
# ValidatingAdmissionPolicy is v1 from 1.30.
kubeVersion: ">=1.30.0-0"
keywords: [operator, monitoring, health-check, scale-to-zero]
