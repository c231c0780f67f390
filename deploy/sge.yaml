# Workers on Grid Engine, for: fpde-dask run PROBLEM.toml --cluster sge --jobs 20
# Copy this file into ~/.config/dask/ and adapt it; check it with --job-script.
# Tested as script text only.
jobqueue:
  sge:
    # The size of one job. A process of one thread for each core is fastest.
    cores: 16
    processes: 16
    memory: 16GB
    # Keep the quotes. Workers retire at 80% to 90% of this, and their job is replaced.
    walltime: "04:00:00"
    # Grid Engine reserves cores and memory only through these; the names vary by site.
    resource-spec: h_vmem=1G
    job-extra-directives: ["-pe smp 16"]
    # queue: all.q
    # Where the TLS key is kept during a run. The compute nodes must see this folder.
    shared-temp-directory: "~"
    # The network between the nodes, if the default one is not it.
    # interface: ib0
    # Shell lines that run before the workers start.
    # job-script-prologue: ["module load python"]
