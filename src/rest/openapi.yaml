openapi: 3.1.0
info:
  title: towline REST API
  version: 0.2.0
  description: >-
    Connections and Datasources under the routes of the Qorus Integration Engine. Each request is made to the Kubernetes API
    server with the caller's token, so RBAC decides. Any argument may be in the query, in a JSON body or in a form.
  license: {name: Apache-2.0, identifier: Apache-2.0}
security: [{token: []}]

paths:
  /api/latest/openapi.json:
    get:
      operationId: describe
      summary: This description
      security: []
      responses:
        "200":
          description: An OpenAPI document.
          content: {application/json: {schema: {type: object}}}

  /api/latest/remote:
    get:
      operationId: listAll
      summary: The names of the kinds, or every record
      parameters:
        - {name: action, in: query, description: "`all` gives every record.", schema: {type: string, enum: [all]}}
        - $ref: "#/components/parameters/namespace"
        - $ref: "#/components/parameters/with_password"
      responses:
        "200": {$ref: "#/components/responses/List"}
        default: {$ref: "#/components/responses/Error"}

  /api/latest/remote/{kind}:
    parameters:
      - $ref: "#/components/parameters/kind"
      - $ref: "#/components/parameters/namespace"
    get:
      operationId: list
      summary: The records of one kind, in the order of their names
      parameters:
        - {name: list, in: query, description: Only the names., schema: {type: boolean, default: false}}
        - $ref: "#/components/parameters/with_password"
      responses:
        "200": {$ref: "#/components/responses/List"}
        default: {$ref: "#/components/responses/Error"}
    post:
      operationId: create
      summary: Create a connection, and a Secret for its credentials
      requestBody:
        required: true
        content:
          application/json:
            schema: {$ref: "#/components/schemas/Connection", required: [name, url]}
      responses:
        "200": {$ref: "#/components/responses/Done"}
        default: {$ref: "#/components/responses/Error"}

  /api/latest/remote/{kind}/{name}:
    parameters:
      - $ref: "#/components/parameters/kind"
      - $ref: "#/components/parameters/name"
      - $ref: "#/components/parameters/namespace"
    get:
      operationId: getOrAcquire
      summary: One record, or acquire the connection
      parameters:
        - name: action
          in: query
          description: >-
            `acquire` adds the connection's settings, and registers the workload of the token's Pod as a dependent. If the
            connection is Down or Disabled, it registers and then answers 409.
          schema: {type: string, enum: [acquire]}
        - name: register_dependency
          in: query
          description: With `acquire`, false registers nothing.
          schema: {type: boolean, default: true}
        - $ref: "#/components/parameters/with_password"
      responses:
        "200":
          description: The record.
          content:
            application/json:
              schema:
                anyOf: [{$ref: "#/components/schemas/Record"}, {$ref: "#/components/schemas/Acquired"}]
        default: {$ref: "#/components/responses/Error"}
    put:
      operationId: updateOrAct
      summary: Change what the body gives, or act
      parameters:
        - name: action
          in: query
          description: >-
            `ping` waits for a ping, which sets the state at once. `reset`, for datasources, asks for one and does not wait,
            and renews the sessions of a shared pool.
            `enable` and `disable` set `spec.enabled`. `unregister` removes what `acquire` registered.
          schema: {type: string, enum: [ping, enable, disable, reset, unregister]}
        - name: for
          in: query
          description: With `disable`, a duration from `1s` to `8760h`. It is enabled again after that, and `spec.enabled` stays true.
          schema: {type: string, examples: [2h]}
        - name: reason
          in: query
          description: With `disable`, why, for status, history and messages.
          schema: {type: string, maxLength: 256}
        - name: workload
          in: query
          description: With `unregister`, as `deployment/web` or `shop/cronjob/report`. The default is that of the token's Pod.
          schema: {type: string}
      requestBody:
        description: Without an action. A given mapping replaces the old one, and a value that is as GET showed it is kept.
        content:
          application/json:
            schema: {$ref: "#/components/schemas/Connection"}
      responses:
        "200":
          description: The result of a ping, even of one that failed; `"OK"` for a reset; or what was done.
          content:
            application/json:
              schema:
                anyOf:
                  - $ref: "#/components/schemas/Done"
                  - $ref: "#/components/schemas/Ping"
                  - {type: string, enum: [OK]}
        default: {$ref: "#/components/responses/Error"}
    delete:
      operationId: delete
      summary: Delete a connection, and the Secret that it owns
      responses:
        "200": {$ref: "#/components/responses/Done"}
        default: {$ref: "#/components/responses/Error"}

  /api/latest/remote/{kind}/{name}/{field}:
    get:
      operationId: getField
      summary: One field of a record
      parameters:
        - $ref: "#/components/parameters/kind"
        - $ref: "#/components/parameters/name"
        - {name: field, in: path, required: true, description: A key of the record., schema: {type: string}}
        - $ref: "#/components/parameters/namespace"
        - $ref: "#/components/parameters/with_password"
      responses:
        "200":
          description: Its value.
          content: {application/json: {schema: {}}}
        default: {$ref: "#/components/responses/Error"}

components:
  securitySchemes:
    token: {type: http, scheme: bearer, description: Any token that the Kubernetes API server accepts.}

  parameters:
    kind:
      name: kind
      in: path
      required: true
      description: "`qorus` is the Connections with a `qorus` or `qoruss` URL, and `user` is the others."
      schema: {type: string, enum: [user, qorus, datasources]}
    name:
      name: name
      in: path
      required: true
      description: The name that it was created with, or the resource's.
      schema: {type: string}
    namespace:
      name: namespace
      in: query
      description: The default is a ServiceAccount's own. Other users must give it.
      schema: {type: string}
    with_password:
      name: with_password
      in: query
      description: >-
        Put in the variables and show the credentials, which needs permission to get their Secrets and ConfigMaps.
        Without it, only `acquire` shows them, and only to a caller with that right.
      schema: {type: boolean}

  responses:
    List:
      description: Names, or records.
      content:
        application/json:
          schema:
            type: array
            items:
              anyOf: [{type: string}, {$ref: "#/components/schemas/Record"}]
    Done:
      description: What was done.
      content: {application/json: {schema: {$ref: "#/components/schemas/Done"}}}
    Error:
      description: >-
        400 a bad argument, 401 no valid token, 403 no right, 404 no such thing, 405 the wrong method, 408, 413 and 415 a
        body that is late, too large or of another type, 409 a conflict or a connection that is Down or Disabled, 501 an
        unknown action, 503 the API server failed, 504 no answer in time.
      content: {application/json: {schema: {$ref: "#/components/schemas/Error"}}}

  schemas:
    Connection:
      type: object
      properties:
        name: {type: string, maxLength: 128, description: "Letters, digits, `-` and `_`. It cannot be changed."}
        desc: {type: string}
        url:
          type: string
          description: As in Qorus. Credentials are not percent-decoded, and a `$` is only a `$`.
          examples: ["rests://svc:secret@billing.example.com/v1", "db://pgsql:app/secret@orders%db.example.com"]
        options:
          type: [object, string]
          description: Qorus's options, as a mapping or as `a=b, c=d`. Time-outs are seconds for `qorus`, and otherwise milliseconds.
        opts: {type: [object, string], description: Another name for `options`.}
        tags: {type: [object, string], description: "A mapping, or `a=b, c=d`."}
        enabled: {type: boolean}
    Record:
      type: object
      required: [name, desc, type, conntype, url, url_hash, opts, tags, up, state, status, last_check, monitor, enabled, alerts, deps, deps_count]
      properties:
        name: {type: string}
        desc: {type: string}
        type: {type: [string, "null"], description: "The scheme, or a datasource's driver."}
        conntype: {type: string, enum: [USER-CONNECTION, REMOTE, DATASOURCE]}
        url: {type: string, description: "`<masked>` stands for each credential that is not shown."}
        url_hash:
          type: object
          description: The parts that the URL has. A datasource's path is its database.
          properties:
            protocol: {type: string}
            username: {type: string}
            password: {type: string}
            host: {type: string}
            port: {type: integer}
            path: {type: string}
        opts: {type: object}
        tags: {type: object}
        up: {type: boolean}
        state: {type: string, enum: [Up, Down, Disabled, Unknown]}
        status: {type: string, description: "`OK`, `not checked`, `disabled`, or the reason and its message."}
        last_check: {type: [string, "null"], format: date-time, description: The last ping before the status last changed.}
        monitor: {type: boolean, description: Always true.}
        enabled: {type: boolean}
        alerts:
          type: array
          description: Why it is Down, Unknown or Degraded.
          items:
            type: object
            properties:
              alert: {type: string}
              reason: {type: string}
              when: {type: string, format: date-time}
        deps:
          type: array
          description: The first 20 dependents.
          items:
            type: object
            properties:
              type: {type: string, enum: [SERVICE, WORKFLOW, JOB]}
              kind: {type: string, enum: [Deployment, StatefulSet, CronJob]}
              namespace: {type: string}
              name: {type: string}
        deps_count: {type: integer}
        safe_url: {type: string, description: "A datasource's URL, always masked."}
        coord-mode: {type: boolean, description: Whether a datasource's pool is coordinated.}
    Acquired:
      allOf: [{$ref: "#/components/schemas/Record"}]
      type: object
      required: [settings, registered, warnings]
      properties:
        settings:
          type: [object, "null"]
          description: The entries that a binding Secret would have, or null if the credentials are masked.
          additionalProperties: {type: string}
        registered: {type: [string, "null"], description: "The workload that is registered, as `deployment/web`."}
        warnings: {type: array, items: {type: string}}
    Ping:
      type: object
      required: [name, desc, url, ok, info, time, result]
      properties:
        name: {type: string}
        desc: {type: string}
        url: {type: string, description: Always masked.}
        ok: {type: boolean}
        info: {type: string, description: "`OK`, `disabled`, or the reason and its message."}
        time: {type: number, description: In seconds.}
        result: {type: string, examples: [0.012s]}
    Done:
      type: object
      required: [info, warnings]
      properties:
        info: {type: string}
        warnings: {type: array, items: {type: string}, description: "What was left out or guessed, and where towline is stricter than Qorus."}
    Error:
      type: object
      required: [err, desc]
      properties:
        err: {type: string, examples: [CONNECTION-DOWN]}
        desc: {type: string}
        registered: {type: string, description: The workload that an acquire registered before it failed.}
