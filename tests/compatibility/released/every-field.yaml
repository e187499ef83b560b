# Each field of both specs, whether or not they make sense together.
apiVersion: towline.dev/v1
kind: Connection
metadata: {name: every-field}
spec:
  aws: {keyId: given, region: given, s3: true, secret: given, service: given, token: given}
  binding: {secretName: given-binding}
  connectTimeout: 7s
  delegate: given
  dependents:
    ignoreReasons: [PathUnavailable]
    loginGracePeriod: 7s
    manage: false
    namespaces: [given]
    selector:
      matchExpressions:
      - key: given
        operator: In
        values: [given]
      matchLabels: {name: value}
    waitForFirstSuccess: true
  description: given
  enabled: false
  env:
  - {name: A, value: given}
  - name: B
    valueFrom:
      secretKeyRef: {key: given, name: given, optional: true}
  - name: C
    valueFrom:
      configMapKeyRef: {key: given, name: given, optional: true}
  envFrom:
  - prefix: A_
    secretRef: {name: given, optional: true}
  - configMapRef: {name: given, optional: true}
  file: {readOnly: true}
  ftp: {implicitTls: true}
  grpc: {service: given}
  http:
    bearerToken: given
    body: given
    contentEncoding: bzip2
    data: bin
    errorPassthru: true
    expectBody: given
    expectStatus: [100]
    headers: {name: value}
    maxRedirects: 4
    method: given
    oauth2:
      clientId: given
      clientSecret: given
      credentialsInBody: true
      params: {name: value}
      scopes: [given]
      tokenUrl: given
    path: given
    sendEncoding: bzip2
    swagger: given
    version: '2'
  kafka: {mechanism: PLAIN, topic: given}
  monitor: {failureThreshold: 4, interval: 7s, retryInterval: 7s, successThreshold: 4}
  mqtt: {clientId: given, version: '5'}
  options: {name: value}
  password: given
  pop3: {startTls: Never}
  proxy: given
  qorus: {apiVersion: given}
  rpc: {method: given, params: given}
  salesforce: {api: given, clientId: given, clientSecret: given, token: given}
  sap: {apiKey: given}
  sewio: {apiKey: given}
  sftp: {insecureSkipHostKey: true, keyfile: given, knownHosts: given, passphrase: given, path: given, pathAdd: given,
    privateKey: given}
  smtp: {helloName: given, startTls: Never}
  soap:
    port: given
    portType: given
    targetUrl: given
    wsdl: given
    wsdlConfigMap: {key: given, name: given}
  telnet: {loginPrompt: given, passwordPrompt: given, pressEnter: true, prompt: given}
  tibae:
    classes: {name: value}
    ping: given
    properties: {name: value}
  timeout: 7s
  tls:
    ca: given
    insecureSkipVerify: true
    secretRef: {name: given}
    serverName: given
  url: https://example.com
  username: given
  warnings: {certificateExpiresWithin: 7s, diskFullPercent: 4, ignoreSocket: true, minThroughput: 4, slowerThan: 7s}
  zeyos: {appSecret: given, identifier: given, token: given}
---
apiVersion: towline.dev/v1
kind: Datasource
metadata: {name: every-field}
spec:
  binding: {secretName: given-binding}
  connectTimeout: 7s
  delegate: given
  dependents:
    ignoreReasons: [PathUnavailable]
    loginGracePeriod: 7s
    manage: false
    namespaces: [given]
    selector:
      matchExpressions:
      - key: given
        operator: In
        values: [given]
      matchLabels: {name: value}
    waitForFirstSuccess: true
  description: given
  enabled: false
  env:
  - {name: A, value: given}
  - name: B
    valueFrom:
      secretKeyRef: {key: given, name: given, optional: true}
  - name: C
    valueFrom:
      configMapKeyRef: {key: given, name: given, optional: true}
  envFrom:
  - prefix: A_
    secretRef: {name: given, optional: true}
  - configMapRef: {name: given, optional: true}
  monitor: {failureThreshold: 4, interval: 7s, retryInterval: 7s, successThreshold: 4}
  options: {name: value}
  password: given
  pool: {coordinated: true, max: 4, min: 4, serverLimit: 4}
  proxy: given
  query: given
  timeout: 7s
  tls:
    ca: given
    insecureSkipVerify: true
    secretRef: {name: given}
    serverName: given
  url: postgres://db.example.com/orders
  username: given
  warnings: {certificateExpiresWithin: 7s, diskFullPercent: 4, ignoreSocket: true, minThroughput: 4, slowerThan: 7s}
