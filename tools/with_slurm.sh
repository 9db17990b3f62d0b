#!/bin/sh
# Starts a one-node Slurm on 127.0.0.1, runs the given command against it, and stops it again.
#
# It needs Debian's slurmctld, slurmd, slurm-client and munge. All of its state, its munge key included,
# is in a temporary directory, so it neither uses nor disturbs a Slurm that the machine has.
set -eu
PATH="$PATH:/usr/sbin"
state=$(mktemp -d)
chmod 755 "$state"
daemons=
stop() {
    scancel --me 2>/dev/null || true
    kill $daemons 2>/dev/null || true
    wait
    rm -rf "$state"
}
export SLURM_CONF="$state/slurm.conf"
trap stop EXIT
trap 'exit 1' INT TERM

port=$((20000 + $$ % 5000 * 2))
cat > "$SLURM_CONF" <<CONF
ClusterName=test
SlurmctldHost=localhost(127.0.0.1)
SlurmctldPort=$port
SlurmdPort=$((port + 1))
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=$(id -un)
SlurmdUser=$(id -un)
AuthInfo=socket=$state/munge.socket
StateSaveLocation=$state/controller
SlurmdSpoolDir=$state/node
SlurmctldPidFile=$state/controller.pid
SlurmdPidFile=$state/node.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
MailProg=/bin/true
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
SchedulerParameters=sched_interval=1,batch_sched_delay=0
SlurmdParameters=config_overrides
NodeName=localhost NodeAddr=127.0.0.1 CPUs=2 RealMemory=8000
PartitionName=test Nodes=localhost State=UP
CONF
mkdir "$state/controller" "$state/node"
mungekey --create --keyfile "$state/munge.key"
munged --foreground --force --key-file "$state/munge.key" --socket "$state/munge.socket" \
    --pid-file "$state/munge.pid" --seed-file "$state/munge.seed" > "$state/munge.log" 2>&1 &
daemons=$!

await() {
    for _ in $(seq 150); do
        eval "$1" && return
        sleep 0.2
    done
    tail -n 20 "$state"/*.log >&2
    echo "Slurm did not start" >&2
    exit 1
}
await '[ -S "$state/munge.socket" ]'
slurmctld -D > "$state/controller.log" 2>&1 &
daemons="$daemons $!"
slurmd -D -N localhost > "$state/node.log" 2>&1 &
daemons="$daemons $!"
await '[ "$(sinfo --noheader --format=%T 2>/dev/null)" = idle ]'
RANGEANN_TEST_SLURM="$SLURM_CONF" "$@"
