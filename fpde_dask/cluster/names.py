"""Names that the commands need before Dask is loaded."""

LOOPBACK = "127.0.0.1"
SYSTEMS = {"slurm": "SLURM", "pbs": "PBS", "sge": "SGE", "lsf": "LSF", "htcondor": "HTCondor"}
