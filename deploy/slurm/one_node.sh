#!/usr/bin/env bash
# Run a command with a private one-node Slurm, which is gone afterwards. As root, on Debian 12:
#
#     apt-get install slurmctld slurmd slurm-client munge iproute2
#     deploy/slurm/one_node.sh sinfo
#
# Everything runs in a network namespace that has only loopback, with a key, a configuration and
# state of its own: nothing can reach it, and a Slurm that the machine already has is not touched.
set -euo pipefail

if [[ ${1:-} != --inside ]]; then
    exec unshare --net --uts bash "$0" --inside "$@"
fi
shift
hostname localhost
ip link set lo up
# Slurm resolves no name on a machine whose only address is 127.0.0.1.
ip address add 127.0.0.2/8 dev lo

state=$(mktemp -d)
chmod 755 "$state"
export SLURM_CONF=$state/slurm.conf
daemons=()

stop() {
    scancel --user "$(id -un)" || true
    for _ in {1..30}; do
        [[ -z $(squeue --noheader) ]] && break
        sleep 1
    done
    kill "${daemons[@]}" || true
    wait
    rm -r "$state"
}
trap stop EXIT

cat >"$SLURM_CONF" <<CONF
ClusterName=one-node
SlurmctldHost=localhost(127.0.0.1)
SlurmUser=root
AuthInfo=socket=$state/munge.socket,cred_expire=5
StateSaveLocation=$state/controller
SlurmdSpoolDir=$state/node
SlurmctldPidFile=$state/slurmctld.pid
SlurmdPidFile=$state/slurmd.pid
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
MailProg=/bin/true
MpiDefault=none
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
JobAcctGatherType=jobacct_gather/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0,sched_interval=2
# The node claims more than it has, so that a scheduler's job and several workers' fit at once.
SlurmdParameters=config_overrides
NodeName=localhost NodeAddr=127.0.0.1 CPUs=16 RealMemory=64000
PartitionName=all Nodes=localhost Default=YES MaxTime=INFINITE
CONF

(umask 077 && head --bytes 128 /dev/urandom >"$state/munge.key")
munged --foreground --key-file "$state/munge.key" --socket "$state/munge.socket" \
    --pid-file "$state/munged.pid" --seed-file "$state/munge.seed" &>"$state/munged.log" &
daemons+=($!)
for _ in {1..50}; do
    [[ -S $state/munge.socket ]] || sleep 0.1
done
slurmctld -D &>"$state/slurmctld.log" &
daemons+=($!)
slurmd -D &>"$state/slurmd.log" &
daemons+=($!)

until [[ $(sinfo --noheader --format %T 2>/dev/null) == idle ]]; do
    if ((SECONDS > 60)); then
        echo "Slurm did not start:" >&2
        tail "$state"/*.log >&2
        exit 1
    fi
    sleep 1
done
"$@"
