# A resource for each scheme and each grammar of URL.
apiVersion: towline.dev/v1
kind: Connection
metadata: {name: amqp}
spec: {enabled: false, url: "amqp://u:p@example.com"}
---
apiVersion: towline.dev/v1
kind: Connection
metadata: {name: amqps}
spec: {enabled: false, url: "amqps://u:p@example.com"}
---
apiVersion: towline.dev/v1
kind: Connection
metadata: {name: awsrests}
spec: {enabled: false, url: "awsrests://example.com", aws: {keyId: k, secret: s, region: eu-central-1, service: s3}}
---
apiVersion: towline.dev/v1
kind: Connection
metadata: {name: dir}
spec: {enabled: false, url: "dir:///data"}
---
apiVersion: towline.dev/v1
kind: Connection
metadata: {name: esmtp}
spec: {enabled: false, url: "esmtp://u:p@example.com"}
---
apiVersion: towline.dev/v1
kind: Connection
metadata: {name: esmtptls}
spec: {enabled: false, url: "esmtptls://u:p@example.com"}
---
apiVersion: towline.dev/v1
kind: Connection
metadata: {name: file}
spec: {enabled: false, url: "file:///data"}
---
apiVersion: towline.dev/v1
kind: Connection
metadata: {name: ftp}
spec: {enabled: false, url: "ftp://u:p@example.com"}
---
apiVersion: towline.dev/v1
kind: Connection
metadata: {name: ftps}
spec: {enabled: false, url: "ftps://u:p@example.com"}
---
apiVersion: towline.dev/v1
kind: Connection
metadata: {name: grpc}
spec: {enabled: false, url: "grpc://example.com:50051"}
---
apiVersion: towline.dev/v1
kind: Connection
metadata: {name: grpcs}
spec: {enabled: false, url: "grpcs://example.com"}
---
apiVersion: towline.dev/v1
kind: Connection
metadata: {name: http}
spec: {enabled: false, url: "http://u:p@example.com"}
---
apiVersion: towline.dev/v1
kind: Connection
metadata: {name: https}
spec: {enabled: false, url: "https://u:p@example.com"}
---
apiVersion: towline.dev/v1
kind: Connection
metadata: {name: jsonrpc}
spec: {enabled: false, url: "jsonrpc://u:p@example.com"}
---
apiVersion: towline.dev/v1
kind: Connection
metadata: {name: jsonrpcs}
spec: {enabled: false, url: "jsonrpcs://u:p@example.com"}
---
apiVersion: towline.dev/v1
kind: Connection
metadata: {name: kafka}
spec: {enabled: false, url: "kafka://u:p@example.com"}
---
apiVersion: towline.dev/v1
kind: Connection
metadata: {name: kafkas}
spec: {enabled: false, url: "kafkas://u:p@example.com"}
---
apiVersion: towline.dev/v1
kind: Connection
metadata: {name: mqtt}
spec: {enabled: false, url: "mqtt://u:p@example.com"}
---
apiVersion: towline.dev/v1
kind: Connection
metadata: {name: mqtts}
spec: {enabled: false, url: "mqtts://u:p@example.com"}
---
apiVersion: towline.dev/v1
kind: Connection
metadata: {name: pop3}
spec: {enabled: false, url: "pop3://u:p@example.com"}
---
apiVersion: towline.dev/v1
kind: Connection
metadata: {name: pop3s}
spec: {enabled: false, url: "pop3s://u:p@example.com"}
---
apiVersion: towline.dev/v1
kind: Connection
metadata: {name: qorus}
spec: {enabled: false, url: "qorus://u:p@example.com"}
---
apiVersion: towline.dev/v1
kind: Connection
metadata: {name: qoruss}
spec: {enabled: false, url: "qoruss://u:p@example.com"}
---
apiVersion: towline.dev/v1
kind: Connection
metadata: {name: redis}
spec: {enabled: false, url: "redis://u:p@example.com"}
---
apiVersion: towline.dev/v1
kind: Connection
metadata: {name: rediss}
spec: {enabled: false, url: "rediss://u:p@example.com"}
---
apiVersion: towline.dev/v1
kind: Connection
metadata: {name: rest}
spec: {enabled: false, url: "rest://u:p@example.com"}
---
apiVersion: towline.dev/v1
kind: Connection
metadata: {name: rests}
spec: {enabled: false, url: "rests://u:p@example.com"}
---
apiVersion: towline.dev/v1
kind: Connection
metadata: {name: sap4hanarests}
spec: {enabled: false, url: "sap4hanarests://u:p@example.com", sap: {apiKey: k}}
---
apiVersion: towline.dev/v1
kind: Connection
metadata: {name: sewiorest}
spec: {enabled: false, url: "sewiorest://example.com", sewio: {apiKey: k}}
---
apiVersion: towline.dev/v1
kind: Connection
metadata: {name: sewiorests}
spec: {enabled: false, url: "sewiorests://example.com", sewio: {apiKey: k}}
---
apiVersion: towline.dev/v1
kind: Connection
metadata: {name: sewiows}
spec: {enabled: false, url: "sewiows://example.com", sewio: {apiKey: k}}
---
apiVersion: towline.dev/v1
kind: Connection
metadata: {name: sewiowss}
spec: {enabled: false, url: "sewiowss://example.com", sewio: {apiKey: k}}
---
apiVersion: towline.dev/v1
kind: Connection
metadata: {name: sfrests}
spec: {enabled: false, url: "sfrests://u:p@example.com", salesforce: {clientId: c, clientSecret: s, token: t}}
---
apiVersion: towline.dev/v1
kind: Connection
metadata: {name: sfsoap}
spec: {enabled: false, url: "sfsoap://u:p@example.com", salesforce: {token: t}}
---
apiVersion: towline.dev/v1
kind: Connection
metadata: {name: sfsoaps}
spec: {enabled: false, url: "sfsoaps://u:p@example.com", salesforce: {token: t}}
---
apiVersion: towline.dev/v1
kind: Connection
metadata: {name: sftp}
spec: {enabled: false, url: "sftp://u:p@example.com"}
---
apiVersion: towline.dev/v1
kind: Connection
metadata: {name: smtp}
spec: {enabled: false, url: "smtp://example.com"}
---
apiVersion: towline.dev/v1
kind: Connection
metadata: {name: smtps}
spec: {enabled: false, url: "smtps://u:p@example.com"}
---
apiVersion: towline.dev/v1
kind: Connection
metadata: {name: smtptls}
spec: {enabled: false, url: "smtptls://example.com"}
---
apiVersion: towline.dev/v1
kind: Connection
metadata: {name: soap}
spec: {enabled: false, url: "soap://u:p@example.com"}
---
apiVersion: towline.dev/v1
kind: Connection
metadata: {name: soaps}
spec: {enabled: false, url: "soaps://u:p@example.com"}
---
apiVersion: towline.dev/v1
kind: Connection
metadata: {name: tcp}
spec: {enabled: false, url: "tcp://example.com:9100"}
---
apiVersion: towline.dev/v1
kind: Connection
metadata: {name: telnet}
spec: {enabled: false, url: "telnet://u:p@example.com"}
---
apiVersion: towline.dev/v1
kind: Connection
metadata: {name: tibae}
spec: {enabled: false, url: "tibae://session", tibae: {ping: "adapter.example.com:8080.ping", properties: {AppName: orders}, classes: {Order: /classes/Order}}}
---
apiVersion: towline.dev/v1
kind: Connection
metadata: {name: tls}
spec: {enabled: false, url: "tls://example.com:636"}
---
apiVersion: towline.dev/v1
kind: Connection
metadata: {name: ws}
spec: {enabled: false, url: "ws://u:p@example.com"}
---
apiVersion: towline.dev/v1
kind: Connection
metadata: {name: wss}
spec: {enabled: false, url: "wss://u:p@example.com"}
---
apiVersion: towline.dev/v1
kind: Connection
metadata: {name: xmlrpc}
spec: {enabled: false, url: "xmlrpc://u:p@example.com"}
---
apiVersion: towline.dev/v1
kind: Connection
metadata: {name: xmlrpcs}
spec: {enabled: false, url: "xmlrpcs://u:p@example.com"}
---
apiVersion: towline.dev/v1
kind: Connection
metadata: {name: yamlrpc}
spec: {enabled: false, url: "yamlrpc://u:p@example.com"}
---
apiVersion: towline.dev/v1
kind: Connection
metadata: {name: yamlrpcs}
spec: {enabled: false, url: "yamlrpcs://u:p@example.com"}
---
apiVersion: towline.dev/v1
kind: Connection
metadata: {name: zeyosrest}
spec: {enabled: false, url: "zeyosrest://example.com/shop", zeyos: {token: t}}
---
apiVersion: towline.dev/v1
kind: Connection
metadata: {name: zeyosrests}
spec: {enabled: false, url: "zeyosrests://example.com/shop", zeyos: {token: t}}
---
apiVersion: towline.dev/v1
kind: Datasource
metadata: {name: db2}
spec: {enabled: false, url: "db2://u:p@example.com/orders"}
---
apiVersion: towline.dev/v1
kind: Datasource
metadata: {name: freetds}
spec: {enabled: false, url: "freetds://u:p@example.com/orders"}
---
apiVersion: towline.dev/v1
kind: Datasource
metadata: {name: jdbc}
spec: {enabled: false, url: "jdbc:postgresql://example.com/orders?user=u&password=p"}
---
apiVersion: towline.dev/v1
kind: Datasource
metadata: {name: mariadb}
spec: {enabled: false, url: "mariadb://u:p@example.com/orders"}
---
apiVersion: towline.dev/v1
kind: Datasource
metadata: {name: mysql}
spec: {enabled: false, url: "mysql://u:p@example.com/orders"}
---
apiVersion: towline.dev/v1
kind: Datasource
metadata: {name: odbc}
spec: {enabled: false, url: "odbc://u:p@/Warehouse"}
---
apiVersion: towline.dev/v1
kind: Datasource
metadata: {name: oracle}
spec: {enabled: false, url: "oracle://u:p@example.com/orders"}
---
apiVersion: towline.dev/v1
kind: Datasource
metadata: {name: pgsql}
spec: {enabled: false, url: "pgsql://u:p@example.com/orders"}
---
apiVersion: towline.dev/v1
kind: Datasource
metadata: {name: postgres}
spec: {enabled: false, url: "postgres://u:p@example.com/orders"}
---
apiVersion: towline.dev/v1
kind: Datasource
metadata: {name: postgresql}
spec: {enabled: false, url: "postgresql://u:p@example.com/orders"}
---
apiVersion: towline.dev/v1
kind: Datasource
metadata: {name: sqlite}
spec: {enabled: false, url: "sqlite:///data/a.db"}
---
apiVersion: towline.dev/v1
kind: Datasource
metadata: {name: sqlite3}
spec: {enabled: false, url: "sqlite3:///data/a.db"}
---
apiVersion: towline.dev/v1
kind: Datasource
metadata: {name: sqlserver}
spec: {enabled: false, url: "sqlserver://u:p@example.com/orders"}
---
apiVersion: towline.dev/v1
kind: Datasource
metadata: {name: sybase}
spec: {enabled: false, url: "sybase://u:p@example.com/orders"}
---
apiVersion: towline.dev/v1
kind: Datasource
metadata: {name: qorus-grammar}
spec: {enabled: false, url: "db://pgsql:u/p@orders(UTF8)%example.com:6432{min=1,max=8}"}
---
apiVersion: towline.dev/v1
kind: Datasource
metadata: {name: jdbc-sqlserver}
spec: {enabled: false, url: "jdbc:sqlserver://example.com:1433;databaseName=orders;user=u;password=p"}
---
apiVersion: towline.dev/v1
kind: Datasource
metadata: {name: jdbc-oracle}
spec: {enabled: false, url: "jdbc:oracle:thin:u/p@example.com:1521/orders"}
---
apiVersion: towline.dev/v1
kind: Connection
metadata: {name: delegated}
spec: {enabled: false, url: "memcached://example.com:11211", delegate: "http://delegate.example.com"}
---
apiVersion: towline.dev/v1
kind: Connection
metadata: {name: variables}
spec: {enabled: false, url: "https://$A.${A}.$(A).example.com/$$metadata", env: [{name: A, value: a}]}
