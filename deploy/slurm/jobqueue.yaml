# The worker jobs that job.sbatch asks Slurm for. Copy this folder and set what your site needs.
jobqueue:
  slurm:
    name: sithss-worker
    queue: null # the partition; null is the site's default
    account: null
    walltime: "04:00:00"

    cores: 8
    processes: 4
    memory: 16GiB

    # The network between the nodes, such as ib0. With null, the scheduler and the workers listen
    # on the address that their node's host name has.
    interface: null
    local-directory: ${TMPDIR:-/tmp}
    log-directory: slurm-logs
    death-timeout: 120

    # Workers run the Python that job.sbatch found, and inherit its environment.
    job-script-prologue: []
    # For --backend gpu add "--gpus=1", and set processes to 1.
    job-extra-directives: ["--no-requeue"]
    worker-extra-args:
      - --dashboard-address=127.0.0.1:0
      # Retire ahead of the walltime, so that a new job takes over in good order.
      - --lifetime=225m
      - --lifetime-stagger=5m

sithss-slurm:
  minimum-jobs: 1
  maximum-jobs: 16
  # How long a worker may idle before its job is given back. The gaps between stages are shorter.
  idle-seconds: 60
  # Loopback only: the dashboard has no login. Reach it with an SSH tunnel.
  dashboard-address: 127.0.0.1:8787
