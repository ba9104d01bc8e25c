set +eux  # Whatever the set-up lines turned on, the token must not be traced into the log.

fail() { echo "Error: $*" >&2; exit 1; }
alive() { kill -0 "$1" 2>/dev/null; }

[[ $folder == s3://* || -f $folder/study.json ]] ||
    fail "the node $SLURMD_NODENAME cannot reach the study folder $folder. --out must be on a shared file system, or on S3"
"$python" -P -c 'import grsm_dist' ||
    fail "$python cannot import grsm_dist on $SLURMD_NODENAME. Set python or setup in the profile"

# This job's Ray has a token of its own, which reaches the other nodes through the environment alone.
RAY_AUTH_TOKEN=$(od -An -N32 -tx1 /dev/urandom | tr -d ' \n')
export RAY_AUTH_TOKEN RAY_AUTH_MODE=token RAY_USAGE_STATS_ENABLED=0
export RAY_GRACEFUL_SHUTDOWN_DRAIN_TIMEOUT_S=1 RAY_raylet_start_wait_time_s=120
export RAY_START_HOOK=grsm_dist.execution.ray.internals.choose_ports
unset RAY_ADDRESS

# Runs one Ray node until it is signalled. It takes no fixed port, so jobs can share a machine.
ray_node() { # ray_node PYTHON SCRATCH OPTION...
    local python=$1 scratch=$2 megabytes=${SLURM_MEM_PER_NODE:-$((${SLURM_MEM_PER_CPU:-0} * SLURM_CPUS_ON_NODE))} pid
    shift 2
    ((megabytes)) && set -- "$@" --memory=$((megabytes << 20))
    trap 'kill $pid; wait $pid; rm -rf "$scratch"; exit 0' TERM USR2
    for _ in 1 2 3; do  # Ray allows a node 30 s to start, which a busy machine can miss.
        # Ray opens its folder to all users, so that lies inside a private one.
        "$python" -m ray.scripts.scripts start --block --log-style=record --temp-dir="$scratch/ray" \
            --num-cpus="$SLURM_CPUS_ON_NODE" --object-store-memory=1000000000 \
            --min-worker-port=0 --max-worker-port=0 "$@" >"$scratch/start.log" 2>&1 &
        pid=$!
        wait $pid
        head -n 5 "$scratch"/ray/session_latest/logs/raylet.err 2>/dev/null
        grep -q 'timed out during startup' "$scratch/start.log" || break
        echo "Ray was too slow to start on $SLURMD_NODENAME."
        rm -rf "$scratch/ray"
    done
    tail -n 20 "$scratch/start.log"
    echo "Error: Ray has ended on $SLURMD_NODENAME: $(tail -n 1 "$scratch/start.log")"
    rm -rf "$scratch"
}

# Only what this job started is stopped: the user's other jobs may have a Ray on the same machine.
head='' others='' driver=''
stop_ray() {
    kill -USR2 $head $others 2>/dev/null  # srun passes this signal on. SIGTERM would make it kill its tasks outright.
    for _ in {1..100}; do
        alive "$head" || alive "$others" || break
        sleep 0.2
    done
    head='' others=''
}
trap '[[ $head ]] && stop_ray' EXIT
trap 'time_is_up=1; kill "$driver" 2>/dev/null' USR1
trap 'cancelled=1; kill "$driver" 2>/dev/null' TERM

scratch=$(mktemp -d /tmp/grsm-XXXXXXXX) || fail "cannot write to /tmp on $SLURMD_NODENAME"
ray_node "$python" "$scratch" --head --port=0 --include-dashboard=false --no-monitor &
head=$!
until [[ -s $scratch/ray/ray_current_cluster || $time_is_up$cancelled ]]; do
    alive $head || exit 1
    sleep 0.2
done

status=143
if [[ ! $time_is_up$cancelled ]]; then
    address=$(<"$scratch/ray/ray_current_cluster")
    if ((SLURM_JOB_NUM_NODES > 1)); then
        # The study starts at once. These nodes get work as they join, and it goes on without one that is lost.
        count=$((SLURM_JOB_NUM_NODES - 1))
        srun --job-name=grsm-ray --nodes=$count --ntasks=$count --ntasks-per-node=1 --exclude="$SLURMD_NODENAME" \
            --whole --cpu-bind=none --mpi=none --export=ALL --no-kill --kill-on-bad-exit=0 --wait=0 \
            bash -c "$(declare -f ray_node)"'; scratch=$(mktemp -d /tmp/grsm-XXXXXXXX) && ray_node "$1" "$scratch" "$2"' \
            bash "$python" --address="$address" &
        others=$!
    fi
    RAY_ADDRESS=$address "$python" -P "${arguments[@]}" &
    driver=$!
    [[ $time_is_up$cancelled ]] && kill $driver
    while alive $driver; do wait $driver; done  # A signal ends a wait, and the driver has yet to save.
    wait $driver
    status=$?
fi

if [[ $cancelled ]] || ((status == 0)); then exit $status; fi
if [[ $time_is_up ]] && ((status > 128)); then
    reason='The time limit is near'
elif sleep 3 && ! alive $head; then
    reason="Ray's head has ended"
else
    exit $status
fi
((${SLURM_RESTART_COUNT:-0} < requeues)) ||
    fail "$reason, and the job has used the $requeues requeues that its profile allows. Submit it again to go on"
echo "$reason. The study is saved, and the job goes back in the queue."
stop_ray
scontrol requeue "$SLURM_JOB_ID" || fail "Slurm would not requeue the job. The study is saved: submit it again to go on"
