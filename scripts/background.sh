# shellcheck shell=bash
# Runs commands beside the script that sources this. As it ends, the script waits for each, prints what that wrote,
# and fails if any has failed.

background_pids=()
background_logs=()

in_background() {
  local log
  log=$(mktemp)
  # Without `env`, it would outlive Ctrl-C.
  env --default-signal=INT "$@" >"$log" 2>&1 &
  background_pids+=("$!")
  background_logs+=("$log")
}

finish_background() {
  local status=$? i
  for i in "${!background_pids[@]}"; do
    wait "${background_pids[i]}" || status=$?
    cat "${background_logs[i]}"
    rm "${background_logs[i]}"
  done
  exit "$status"
}
trap finish_background EXIT
