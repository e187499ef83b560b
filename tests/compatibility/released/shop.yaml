# Resources in each state, and a workload for each way to depend on one, or not to.
- apiVersion: towline.dev/v1
  kind: Connection
  metadata:
    name: api
    annotations:
      towline.dev/ping-requested-at: before-the-upgrade
      towline.dev/qorus-name: API
      towline.dev/qorus-tags: '{"team":"Shop"}'
  spec:
    url: http://127.0.0.1:API_PORT/health
    monitor: &often {interval: 300ms, retryInterval: 50ms}
    http: {headers: {X-Tenant: shop}}
    binding: {secretName: api-binding}
    dependents: {selector: {matchLabels: {team: shop}}}
- apiVersion: towline.dev/v1
  kind: Connection
  metadata: {name: disabled}
  spec: {url: "http://127.0.0.1:API_PORT", enabled: false}
- apiVersion: towline.dev/v1
  kind: Connection
  metadata: {name: incomplete}
  spec: {url: "http://$UNSET"}
- apiVersion: v1
  kind: Secret
  metadata: {name: orders}
  stringData: {PASSWORD: p@ss/word}
- apiVersion: towline.dev/v1
  kind: Datasource
  metadata: {name: orders}
  spec:
    url: postgres://shop:$PASSWORD@127.0.0.1:POSTGRES_PORT/orders?sslmode=disable
    env: [{name: PASSWORD, valueFrom: {secretKeyRef: {name: orders, key: PASSWORD}}}]
    monitor: *often
    warnings: {slowerThan: 1ns, minThroughput: 0}
    binding: {secretName: orders-binding}
    pool: {min: 2, max: 30, coordinated: true}
- apiVersion: v1
  kind: Secret
  metadata: {name: rejected}
  stringData: {PASSWORD: outdated}
- apiVersion: towline.dev/v1
  kind: Datasource
  metadata: {name: rejected}
  spec:
    url: db://pgsql:shop/$PASSWORD@orders%127.0.0.1:POSTGRES_PORT
    envFrom: [{secretRef: {name: rejected}}]
    monitor: *often
    dependents: {loginGracePeriod: 0s}

- apiVersion: apps/v1
  kind: Deployment
  metadata: {name: web, annotations: {towline.dev/depends-on: api}}
  spec:
    replicas: 3
    selector: &selector {matchLabels: {app: shop}}
    template: &pod
      metadata: {labels: {app: shop}}
      spec: {containers: &containers [{name: app, image: example.com/app}]}
- apiVersion: apps/v1
  kind: StatefulSet
  metadata: {name: selected, labels: {team: shop}}
  spec: {replicas: 2, selector: *selector, template: *pod}
- apiVersion: batch/v1
  kind: CronJob
  metadata: {name: report, annotations: {towline.dev/depends-on: NAMESPACE/connection/api}}
  spec:
    schedule: 0 3 * * *
    jobTemplate: {spec: {template: {spec: {restartPolicy: Never, containers: *containers}}}}
- apiVersion: apps/v1
  kind: Deployment
  metadata: {name: mounted}
  spec:
    replicas: 4
    selector: *selector
    template: &mounting
      metadata: {labels: {app: shop}}
      spec: {containers: *containers, volumes: [{name: api, secret: {secretName: api-binding}}]}
- apiVersion: apps/v1
  kind: Deployment
  metadata: {name: opted-out, annotations: {towline.dev/binding-dependency: "false"}}
  spec: {replicas: 1, selector: *selector, template: *mounting}
- apiVersion: apps/v1
  kind: Deployment
  metadata: {name: registered, annotations: {towline.dev/registered: connection/api}}
  spec: {replicas: 5, selector: *selector, template: *pod}
- apiVersion: apps/v1
  kind: Deployment
  metadata: {name: manual, labels: {towline.dev/autostart: "false"}, annotations: {towline.dev/depends-on: api}}
  spec: {replicas: 2, selector: *selector, template: *pod}
- apiVersion: apps/v1
  kind: Deployment
  metadata: {name: unmanaged, annotations: {towline.dev/depends-on: api, towline.dev/managed: "false"}}
  spec: {replicas: 1, selector: *selector, template: *pod}
- apiVersion: apps/v1
  kind: Deployment
  metadata: {name: idle, annotations: {towline.dev/depends-on: api}}
  spec: {replicas: 0, selector: *selector, template: *pod}
- apiVersion: apps/v1
  kind: Deployment
  metadata: {name: checkout, annotations: {towline.dev/depends-on: "datasource/orders, incomplete"}}
  spec: {replicas: 3, selector: *selector, template: *pod}
- apiVersion: apps/v1
  kind: Deployment
  metadata: {name: locked-out, annotations: {towline.dev/depends-on: rejected}}
  spec: {replicas: 6, selector: *selector, template: *pod}
- apiVersion: apps/v1
  kind: Deployment
  metadata: {name: on-disabled, annotations: {towline.dev/depends-on: disabled}}
  spec: {replicas: 1, selector: *selector, template: *pod}
- apiVersion: apps/v1
  kind: Deployment
  metadata: {name: scaled, annotations: {towline.dev/depends-on: api}}
  spec: {replicas: 2, selector: *selector, template: *pod}
- apiVersion: apps/v1
  kind: Deployment
  metadata: {name: pinned, annotations: {towline.dev/depends-on: api}}
  spec: {replicas: 2, selector: *selector, template: *pod}
- apiVersion: keda.sh/v1alpha1
  kind: ScaledObject
  metadata: {name: scaled}
  spec: {scaleTargetRef: {name: scaled}}
- apiVersion: keda.sh/v1alpha1
  kind: ScaledObject
  metadata: {name: pinned, annotations: {autoscaling.keda.sh/paused-replicas: "2"}}
  spec: {scaleTargetRef: {name: pinned}}
