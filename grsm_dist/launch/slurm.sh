set +eux  # Whatever the set-up lines turned on, the token must not be traced into the log.

fail() { echo "Error: $*" >&2; exit 1; }
alive() { kill -0 "$1" 2>/dev/null; }

head='' others='' driver=''
# Only what this job started is stopped: the user's other jobs may have a Ray on the same machine.
stop_ray() {
    kill -USR2 $head $others 2>/dev/null  # srun passes this signal on. SIGTERM would make it kill its tasks outright.
    for _ in {1..100}; do
        alive "$head" || alive "$others" || break
        sleep 0.2
    done
    head='' others=''
}
trap 'code=$?; [[ $head ]] && stop_ray; [[ $requeued ]] || note_end $code' EXIT
trap 'cancelled=1' TERM

[[ $folder == s3://* || -f $folder/study.json ]] ||
    fail "the node $SLURMD_NODENAME cannot reach the study folder $folder. --out must be on a shared file system, or on S3"
"$python" -P -c 'import grsm_dist' ||
    fail "$python cannot import grsm_dist on $SLURMD_NODENAME. Set python or setup in the profile"

# This job's Ray has a token of its own, which reaches the other nodes through the environment alone.
RAY_AUTH_TOKEN=$(od -An -N32 -tx1 /dev/urandom | tr -d ' \n')
export RAY_AUTH_TOKEN RAY_AUTH_MODE=token RAY_USAGE_STATS_ENABLED=0
export RAY_GRACEFUL_SHUTDOWN_DRAIN_TIMEOUT_S=1 RAY_raylet_start_wait_time_s=120
export RAY_START_HOOK=grsm_dist.execution.ray.internals.choose_ports
unset RAY_ADDRESS SLURM_CLUSTERS

# `ray start --block` does not end when a process of its node leaves in good order, so those are looked for.
ray_is_up() { # ray_is_up SCRATCH PROGRAM...
    local pid program children
    { read -r pid <"$1/pid"; } 2>/dev/null && alive "$pid" || return 1
    command -v ps >/dev/null || return 0
    children=$(ps -o stat= -o comm= --ppid "$pid")
    for program in "${@:2}"; do
        grep -Eq "^[^Z][^ ]* +$program$" <<<"$children" || return 1
    done
}

# Runs one Ray node until it is signalled or has failed. It takes no fixed port, so jobs can share a machine.
ray_node() { # ray_node PYTHON SCRATCH OPTION...
    local python=$1 scratch=$2 memory pid was_up
    shift 2
    trap 'kill $pid 2>/dev/null; wait $pid; rm -rf "$scratch"; exit 0' TERM USR2
    memory=$("$python" -P -m grsm_dist.launch.memory) || { rm -rf "$scratch"; return 1; }
    for _ in 1 2 3; do
        rm -rf "$scratch/ray"
        # Ray opens its folder to all users, so that lies inside a private one.
        "$python" -m ray.scripts.scripts start --block --log-style=record --temp-dir="$scratch/ray" $memory \
            --num-cpus="$SLURM_CPUS_ON_NODE" --min-worker-port=0 --max-worker-port=0 "$@" >"$scratch/start.log" 2>&1 &
        pid=$! was_up=''
        echo $pid >"$scratch/pid"
        while alive $pid && [[ ! -s $scratch/ray/ray_current_cluster ]]; do sleep 0.2; done
        if [[ -s $scratch/ray/ray_current_cluster ]]; then
            was_up=1
            [[ $1 == --head ]] || echo "$SLURMD_NODENAME has joined." >&2
            while ray_is_up "$scratch" raylet; do sleep 2; done
            kill $pid 2>/dev/null
        fi
        wait $pid
        head -n 5 "$scratch"/ray/session_latest/logs/raylet.err 2>/dev/null
        if [[ $was_up ]]; then
            [[ $1 == --head ]] && break  # The cluster's state has gone with it.
            echo "Ray has ended on $SLURMD_NODENAME."
        else
            # Ray allows a node 30 s to start, which a busy machine can miss.
            grep -q 'timed out during startup' "$scratch/start.log" || break
            echo "Ray was too slow to start on $SLURMD_NODENAME."
        fi
    done
    tail -n 20 "$scratch/start.log"
    [[ $was_up ]] || echo "Error: Ray did not start on $SLURMD_NODENAME: $(tail -n 1 "$scratch/start.log")" >&2
    rm -rf "$scratch"
    return 1
}

# One task on every node, the first included: a step on fewer nodes cannot meet a total such as --gpus=4.
start_others() {
    local node='scratch=$(mktemp -d /tmp/grsm-XXXXXXXX) && ray_node "$2" "$scratch" "$3"'
    srun --job-name=grsm-ray --nodes="$SLURM_JOB_NUM_NODES" --ntasks="$SLURM_JOB_NUM_NODES" --ntasks-per-node=1 \
        --whole --mem=0 --cpu-bind=none --mpi=none --export=ALL --kill-on-bad-exit=1 --wait=0 \
        bash -c "$(declare -f alive ray_is_up ray_node)"'; [[ $SLURMD_NODENAME == "$1" ]] || { '"$node"'; }' \
        bash "$SLURMD_NODENAME" "$python" --address="$address" 2>>"$scratch/srun.log" &
    others=$!
    join_by=$((SECONDS + join_seconds))
    exec {srun_log}<>"$scratch/srun.log"  # It stays readable when the head has removed its folder.
}

# Sets `reason` to why the job should go back in the queue, or `fault` to why it cannot work.
look_around() {
    local line
    if [[ $time_is_up ]]; then
        reason='The time limit is near'
    elif ! ray_is_up "$scratch" raylet gcs_server; then
        reason="Ray's head has ended"
    elif [[ $others ]]; then
        alive $others || step_has_ended=1
        while read -r -u $srun_log line; do
            if [[ $line == *' has joined.' ]]; then joined[$line]=1; else said+=$'\n'${line#Error: }; fi
        done
        if ((${#joined[@]} == SLURM_JOB_NUM_NODES - 1)); then
            [[ $step_has_ended ]] && reason='Ray has ended on another node'
        elif [[ $step_has_ended ]]; then
            fault="Ray could not be started on the job's other nodes, so it gives them back.$said"
        elif ((SECONDS > join_by)); then
            fault="not every node has joined after $join_seconds s, so the job gives them back.$said"
        fi
    fi
}

scratch=$(mktemp -d /tmp/grsm-XXXXXXXX) || fail "cannot write to /tmp on $SLURMD_NODENAME"
ray_node "$python" "$scratch" --head --port=0 --include-dashboard=false --no-monitor &
head=$!
until [[ -s $scratch/ray/ray_current_cluster || $time_is_up$cancelled ]]; do
    alive $head || exit 1
    sleep 0.2
done

status=143 reason='' fault='' said='' step_has_ended=''
declare -A joined=()
if [[ ! $time_is_up$cancelled ]]; then
    address=$(<"$scratch/ray/ray_current_cluster")
    # The study starts at once, and the other nodes get work as they join.
    ((SLURM_JOB_NUM_NODES > 1)) && start_others
    RAY_ADDRESS=$address "$python" -P "${arguments[@]}" &
    driver=$!
    # This polls, since a signal that interrupts `wait` can make bash lose the exit code.
    while alive $driver && [[ ! $reason$fault$cancelled ]]; do
        sleep 1
        look_around
    done
    kill $driver 2>/dev/null
    # Without Ray's head a driver can hang, and it must not use up the time that requeueing needs.
    stop_by=$((SECONDS + stop_seconds))
    while alive $driver && ((SECONDS < stop_by)); do sleep 0.2; done
    kill -KILL $driver 2>/dev/null
    wait $driver
    status=$?
fi

if [[ $cancelled ]] || ((status == 0)); then exit $status; fi
# A folder that the job's first allocation cannot reach is more likely a mistake than an outage.
if ((status == store_away || (status == store_unreached && ${SLURM_RESTART_COUNT:-0}))); then
    reason="The study's storage is away" fault=''
elif [[ ! $reason$fault ]]; then
    sleep 2  # The driver can be the first to notice that the head is going.
    look_around
fi
if [[ ! $reason ]]; then
    ((status > 128)) && fault=${fault:-"the driver was ended by signal $((status - 128)), perhaps for want of memory"}
    [[ $fault ]] && stop_ray && fail "$fault"
    exit $status
fi
stop_ray
[[ $said ]] && echo "$said"
((${SLURM_RESTART_COUNT:-0} < requeues)) ||
    fail "$reason, and the job has used the $requeues requeues that its profile allows. Submit it again to go on"
echo "$reason. The study is saved, and the job goes back in the queue."
# Slurm answers with SIGTERM to the whole job, which can reach scontrol before its reply does.
# Without `Incomplete`, a job that has just been cancelled would be brought back.
(trap '' TERM; exec scontrol requeue Incomplete "$SLURM_JOB_ID") || [[ $cancelled ]] ||
    fail "Slurm would not requeue the job. The study is saved: submit it again to go on"
requeued=1
