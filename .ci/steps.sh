# shellcheck shell=bash
# Runs named steps, in the foreground or the background. If one fails, the others end and its name is printed last.

step_logs=$(mktemp -d)
running_step=
declare -A background_steps=() # The name of each, by its process id.

announce() {
  echo "--- [${SECONDS}s] $*"
}

step() {
  collect_ended_steps
  running_step=$*
  announce "$*"
  "$@"
  running_step=
}

# Starts a step whose output is shown when it has ended.
start_step() {
  announce "$* (in the background)"
  set -m # This gives it a process group, so that it can be ended with all its children.
  (
    exec </dev/null >"$step_logs/$BASHPID" 2>&1
    "$@"
  ) &
  set +m
  background_steps[$!]=$*
}

collect_step() {
  local status=0
  wait "$1" || status=$?
  running_step=${background_steps[$1]}
  unset "background_steps[$1]"
  announce "output of: $running_step"
  cat "$step_logs/$1"
  if ((status != 0)); then exit "$status"; fi
  running_step=
}

collect_ended_steps() {
  local pid
  for pid in "${!background_steps[@]}"; do
    if ! kill -0 "$pid" 2>/dev/null; then collect_step "$pid"; fi
  done
}

# Waits for the step with this process id.
await_step() {
  while [[ -n ${background_steps[$1]:-} ]]; do
    sleep 0.5
    collect_ended_steps
  done
}

await_steps() {
  local pid
  for pid in "${!background_steps[@]}"; do await_step "$pid"; done
}

# For the exit trap, before it ends the servers that these steps use.
end_background_steps() {
  local pid
  for pid in "${!background_steps[@]}"; do
    announce "ended early: ${background_steps[$pid]}"
    kill -- "-$pid" 2>/dev/null && wait "$pid" 2>/dev/null || true
  done
  rm -rf "$step_logs"
}

report_failed_step() {
  if [[ -n $running_step ]]; then announce "FAILED: $running_step"; fi
}
