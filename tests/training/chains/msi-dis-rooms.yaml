# The network that is shipped as msi-dis: the U-Net of msi-dis, the analysis half of analysis-singers,
# and the timbre vectors learned again for that half.
kind: msi
layout: {variant: msi-dis, analysis: {blocks: 6}}
load: msi-dis
data: analysis-rooms
stages:
  - name: timbre
    task: timbre
    load: analysis-singers
    teacher: ddsp
    steps: 1000
    batch: 8
    frames: 48
    learning_rate: 0.003
    decay_share: 0.7
    train: [timbre_filter]
    losses: {timbre: 1}
    variety: {soft_chance: 0.6, measured_room_chance: 0.35, simulated_room_chance: 0.15}
