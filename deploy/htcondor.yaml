# Workers on HTCondor, for: fpde-dask run PROBLEM.toml --cluster htcondor --jobs 20
# Copy this file into ~/.config/dask/ and adapt it; check it with --job-script.
# Tested as script text only.
jobqueue:
  htcondor:
    # The size of one job. A process of one thread for each core is fastest.
    cores: 16
    processes: 16
    memory: 16GB
    disk: 1GB
    # HTCondor has no walltime: this sets only when the workers retire (at 80% to 90% of it).
    # Keep it equal to the limit below, whose name varies by site.
    walltime: "04:00:00"
    job-extra-directives:
      allowed_execute_duration: 14400
    # Where the TLS key is kept during a run. The compute nodes must see this folder.
    shared-temp-directory: "~"
    # The network between the nodes, if the default one is not it.
    # interface: ib0
    # Shell lines that run before the workers start.
    # job-script-prologue: ["module load python"]
