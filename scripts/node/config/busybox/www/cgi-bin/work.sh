#!/bin/sh
# An application's real work: it succeeds only if a request to the URL in UPSTREAM does, where there is one.
if [ -z "${UPSTREAM:-}" ] || timeout 1 wget -q -O /dev/null "$UPSTREAM" 2>/dev/null; then
  printf 'Status: 200 OK\r\n\r\n'
else
  printf 'Status: 502 Bad Gateway\r\n\r\n'
fi
