#!/bin/sh
# Train, score and export the paper preset. After an interruption, run it again.
# Usage: recipes/paper_model.sh WORK   The result is WORK/paper-bundle.
set -eu
work=${1:?a folder for the data and the runs}
here=$(dirname "$0")

export OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1
# Keep glibc from handing each batch's memory back to the kernel.
export MALLOC_MMAP_THRESHOLD_=1000000000 MALLOC_TRIM_THRESHOLD_=2000000000

python "$here/simulated_sites.py" "$work" --set paper
python "$here/paper_model.py" "$work"
if [ ! -d "$work/paper-bundle" ]; then
    sunahead export "$work/paper-run" --out "$work/paper-bundle" --notes "$here/paper_model_notes.md"
fi
