#!/bin/sh
# Runs PgBouncer, and has it read its files again when the kubelet has changed them. That cuts no transaction.
seen=$(cat /pool/*)
pgbouncer /pool/pgbouncer.ini &
pooler=$!
# On SIGINT it lets the running transactions finish.
trap 'kill -INT "$pooler"' TERM INT
while kill -0 "$pooler" 2>/dev/null; do
  sleep 1
  now=$(cat /pool/*)
  [ "$now" = "$seen" ] || kill -HUP "$pooler"
  seen=$now
done
wait "$pooler"
