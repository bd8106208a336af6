"""Workers in SLURM jobs. dask-jobqueue writes the job script; its scaling replaces no expired job."""
