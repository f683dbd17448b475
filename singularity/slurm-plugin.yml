# anatseg ... --use-plugin slurm-plugin.yml --omp-nthreads 2 -w SHARED_FOLDER
plugin: SLURM
plugin_args:
  sbatch_args: --cpus-per-task=2 --mem=4G --time=20
  max_jobs: 50
