# Workers on LSF, for: fpde-dask run PROBLEM.toml --cluster lsf --jobs 20
# Copy this file into ~/.config/dask/ and adapt it; check it with --job-script.
# Tested as script text only.
jobqueue:
  lsf:
    # The size of one job. A process of one thread for each core is fastest.
    cores: 16
    processes: 16
    memory: 16GB
    # Keep the quotes. Workers retire at 80% to 90% of this, and their job is replaced.
    walltime: "04:00"  # hours and minutes
    # LSF 10 and later read the script from standard input.
    use-stdin: true
    # queue: normal
    # project: my-project
    # Where the TLS key is kept during a run. The compute nodes must see this folder.
    shared-temp-directory: "~"
    # The network between the nodes, if the default one is not it.
    # interface: ib0
    # Shell lines that run before the workers start.
    # job-script-prologue: ["module load python"]
