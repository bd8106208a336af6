"""Workers in SLURM jobs, one in each. The driver submits, judges, replaces and releases the jobs."""
