# anatseg ... --use-plugin slurm-plugin.yml --omp-nthreads 2 -w SHARED_FOLDER
plugin: SLURM
plugin_args:
  sbatch_args: --cpus-per-task=2 --mem=4G --time=20
  max_jobs: 50
# Added for the steps that can use a GPU. With --device cuda, --gres=gpu:1 is the default.
# gpu_plugin_args:
#   sbatch_args: --partition=gpu --gres=gpu:1
