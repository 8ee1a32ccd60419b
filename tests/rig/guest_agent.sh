#!/busybox sh
# shellcheck shell=dash
# Runs the jobs that the host announces on a serial port. A job is a folder in /share/jobs.
export PATH=/build:/usr/sbin:/usr/bin HOME=/root

run_job() {
    # The shell ignores SIGINT in its background commands.
    /usr/bin/env --default-signal setsid /bin/sh "$1/script" <"$1/stdin" >"$1/stdout" 2>"$1/stderr"
    echo $? >"$1/status"
}

serve() {
    echo -1000 >/proc/self/oom_score_adj
    until [ -e "$(echo /dev/vport*p1)" ]; do
        sleep 0.1
    done
    while read -r job; do
        run_job "/share/jobs/$job" &
    done <"$(echo /dev/vport*p1)"
}

/bin/sh -e /share/setup || /busybox poweroff -f
serve &
read -r init </share/init
if [ -n "$init" ]; then
    eval "exec $init"
fi
wait
