# The shipped singer network, which tells two singers apart where they take turns or cross.
kind: singer
layout: {width: 128, size: 16}
seed: 0
data: refiner
stages:
  - name: voices
    steps: 3000
    batch: 48
    frames: 24
    duets: 1000
    learning_rate: 0.003
    decay_share: 0.7
    optimiser: adam
    losses: {singer: 1, partner: 4}
    variety: {measured_room_chance: 0.25, simulated_room_chance: 0.1, words_chance: 0.9}
