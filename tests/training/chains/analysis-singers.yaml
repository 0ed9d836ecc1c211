# The analysis half with singers who have words, and with pianos and bands under the players.
kind: msi
layout: {analysis: {blocks: 6}}
load: analysis-rooms
data: analysis-rooms
stages:
  - name: singers
    steps: 8000
    batch: 4
    frames: 128
    learning_rate: 0.002
    decay_share: 0.9
    train: [analysis]
    losses:
      {salience: 1, onset: 2, unison: 0.8, detuning: 2, instrument: 1.2, voice: 2.2, query: 0.4, transcription: 0.4}
    parts: [0.06, 0.48, 0.27, 0.16, 0.03]
    variety:
      lead_in: 48
      measured_room_chance: 0.42
      simulated_room_chance: 0.3
      noise_chance: 0.15
      hum_chance: 0.07
      automatic_gain_chance: 0.1
      accompanist_chance: 0.22
      band_chance: 0.6
      doubling_chance: 0.25
      singers_chance: 0.13
      words_chance: 0.7
      family_chance: 0.25
      quiet_chance: 0.1
      run_chance: 0.06
      drift_chance: 0.12
      vibrato_chance: 0.07
      slide_chance: 0.05
      phone_chance: 0.08
      codec_chance: 0.05
      tilt_db: 1.5
      fall_db: 1.0
      soft_chance: 0.7
      work_chance: 0.35
      works:  # public-domain music, in encodings that state no restriction
        [bach/bwv250, bach/bwv251, bach/bwv252, bach/bwv253, bach/bwv254, bach/bwv255, bach/bwv256,
         bach/bwv257, bach/bwv258, bach/bwv259, bach/bwv260, bach/bwv261, bach/bwv262, bach/bwv263,
         bach/bwv264, bach/bwv265, bach/bwv266, bach/bwv267, bach/bwv268, bach/bwv269, bach/bwv270,
         bach/bwv271, bach/bwv272, bach/bwv273, bach/bwv274, bach/bwv275, bach/bwv276, bach/bwv277,
         bach/bwv278, bach/bwv279, bach/bwv280, bach/bwv281, bach/bwv282, bach/bwv283, bach/bwv284,
         bach/bwv285, mozart/k80/movement1, mozart/k80/movement2, mozart/k80/movement3,
         mozart/k80/movement4, mozart/k155/movement1, mozart/k155/movement2, mozart/k155/movement3,
         haydn/opus1no1/movement1, haydn/opus1no1/movement2, haydn/opus1no1/movement3,
         haydn/opus1no1/movement5]
