# The plain VAE that the shipped one is measured against: timbre-orchestra.yaml without the contrastive losses.
kind: timbre
layout: {width: 64, layers: 1, shared: 128, size: 16, projection: 128}
seed: 0
data: timbre-orchestra
stages:
  - name: notes
    steps: 9000
    batch: 48
    frames: 16
    learning_rate: 0.003
    decay_share: 0.7
    bfloat16: true
    losses: {likelihood: 1, kl: 1}
