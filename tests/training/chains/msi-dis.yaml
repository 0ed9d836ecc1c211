# The U-Net of msi-dis-start, the long-trained analysis half, and the map to the shipped DDSP decoder.
# msi-dis-rooms goes on from here.
kind: msi
layout: {variant: msi-dis}
load: msi-dis-start
data: analysis
stages:
  - name: timbre
    task: timbre
    load: analysis-long
    teacher: ddsp
    steps: 700
    batch: 8
    frames: 48
    learning_rate: 0.004
    bfloat16: true
    train: [timbre_filter]
    losses: {timbre: 1}
    variety: {soft_chance: 0.5}
