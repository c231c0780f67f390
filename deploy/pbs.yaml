# Workers on PBS, for: fpde-dask run PROBLEM.toml --cluster pbs --jobs 20
# Copy this file into ~/.config/dask/ and adapt it; check it with --job-script.
# Tested as script text only.
jobqueue:
  pbs:
    # The size of one job. A process of one thread for each core is fastest.
    cores: 16
    processes: 16
    memory: 16GB
    # Keep the quotes. Workers retire at 80% to 90% of this, and their job is replaced.
    walltime: "04:00:00"
    # queue: workq
    # account: my-project
    # resource-spec: select=1:ncpus=16:mem=16GB
    # Where the TLS key is kept during a run. The compute nodes must see this folder.
    shared-temp-directory: "~"
    # The network between the nodes, if the default one is not it.
    # interface: ib0
    # Shell lines that run before the workers start.
    # job-script-prologue: ["module load python"]
