#!/bin/sh
# Train every satellite network briefly on simulated sites, and score them on other sites.
# Usage: benchmarks/satellite_networks.sh WORK       After an interruption, run it again.
set -eu
mkdir -p "${1:?a folder for the data and the bundles}"
cd "$1"
export OMP_NUM_THREADS=1

simulate() {
    [ -d "$1/$2" ] || sunahead satellite simulate "$1/$2" --seed "$2" --days "$3"
}
train() {
    [ -f "$1/manifest.json" ] || sunahead satellite train seen/* --lead 60 --out "$1" --network "$@"
}

for seed in 101 102 103 104 105 106; do simulate seen "$seed" 40; done
for seed in 1 2 3 4; do simulate unseen "$seed" 8; done
train unet-diff --steps 3000
train unet --steps 1000
train irradiancenet --steps 400 --filters 8
train irradiancenet-geo --steps 400 --filters 8
train mlp --steps 500
train resnet --steps 150
train double-resnet --steps 100
sunahead satellite evaluate unseen/* --model unet-diff --model unet --model irradiancenet \
    --model irradiancenet-geo --model mlp --model resnet --model double-resnet
