#!/usr/bin/env bash
# Starts a Slurm of one node on loopback in the current folder, and submits the example to it. One
# task is preempted. The merged result must equal that of a plain run. Needs root, and r2b2 on PATH.
set -euo pipefail
example=$(realpath "$(dirname "$0")/../../examples/slurm")
here=$PWD
export SLURM_CONF=$here/slurm.conf
read -r port1 port2 < <(python3 -c '
import socket
sockets = [socket.create_server(("127.0.0.1", 0)) for _ in range(2)]
print(*(each.getsockname()[1] for each in sockets))')

cat >slurm.conf <<END
ClusterName=test
SlurmctldHost=localhost(127.0.0.1)
SlurmctldPort=$port1
SlurmdPort=$port2
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=root
AuthInfo=socket=$here/munge.socket,cred_expire=5
StateSaveLocation=$here/state
SlurmdSpoolDir=$here/spool
SlurmctldPidFile=$here/slurmctld.pid
SlurmdPidFile=$here/slurmd.pid
ProctrackType=proctrack/pgid
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=sched_interval=1,batch_sched_delay=0
SlurmdParameters=config_overrides
NodeName=node NodeHostname=localhost NodeAddr=127.0.0.1 CPUs=2
PartitionName=all Nodes=node Default=YES State=UP
END
mkdir state spool
head -c 128 /dev/urandom >munge.key
chmod 600 munge.key
trap 'jobs -p | xargs -r kill; wait' EXIT

wait_until() {
  for _ in $(seq 3000); do
    if "$@" 2>/dev/null; then return; fi
    sleep 0.1
  done
  echo "gave up waiting for: $*" >&2
  tail ./*.log ./*.out >&2
  return 1
}
node_is_idle() { [[ $(sinfo --noheader --format=%t) == idle ]]; }
queue_is_empty() { [[ -z $(squeue --noheader) ]]; }

munged --foreground --force --key-file="$here/munge.key" --socket="$here/munge.socket" \
  --pid-file="$here/munge.pid" --seed-file="$here/munge.seed" 2>munge.log &
wait_until test -S munge.socket
slurmctld -D 2>slurmctld.log &
slurmd -D -N node 2>slurmd.log &
wait_until node_is_idle
listening=$(ss --no-header --listening --numeric --tcp "sport = $port1 or sport = $port2")
[[ $(grep -c ' 127\.0\.0\.1:' <<<"$listening") == 2 && $(wc -l <<<"$listening") == 2 ]]

run=(evaluate --dataset fashion-mnist --attack "square,simba" --defense "none,r2b2" --images 60 --jobs 1)
"$example/submit.sh" 3 sharded "${run[@]}"
wait_until test -s sharded/shard-1-of-3/results.jsonl
scontrol requeue "$(squeue --noheader --format=%i | grep '_1$')"
wait_until queue_is_empty
grep resuming ./*_1.out

r2b2 "${run[@]}" --out whole >/dev/null
cmp whole/summary.json sharded/summary.json
diff --ignore-matching-lines ":[0-9][0-9] UTC" whole/report.html sharded/report.html
diff -r whole/adversarial sharded/adversarial
