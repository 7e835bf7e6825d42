#!/bin/sh
# Train, score and export the paper preset. After an interruption, run it again.
# Usage: recipes/paper_model.sh WORK [short|full]
# The result is WORK/paper-bundle, or WORK/paper-full-bundle.
set -eu
work=${1:?a folder for the data and the runs}
length=${2:-short}
here=$(dirname "$0")
case $length in
    short) name=paper threads=1 ;;
    full) name=paper-full threads=2 ;;
    *) echo "$length: the length is short or full." >&2 && exit 2 ;;
esac

export OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 OMP_WAIT_POLICY=PASSIVE
# Keep glibc from handing each batch's memory back to the kernel.
export MALLOC_MMAP_THRESHOLD_=1000000000 MALLOC_TRIM_THRESHOLD_=2000000000

python "$here/simulated_sites.py" "$work" --set paper
OMP_NUM_THREADS=$threads python "$here/paper_model.py" "$work" "$length"
if [ ! -d "$work/$name-bundle" ]; then
    sunahead export "$work/$name-run" --out "$work/$name-bundle" --notes "$here/paper_model_notes.md"
fi
