# The last training of the analysis half. Players in a piece are far duller than the close, loud notes of a
# sample library, so these sounds are made duller too: first by a fixed slope, then as soft playing does it.
kind: msi
load: analysis
data: analysis
stages:
  - name: timbres
    steps: 4012
    batch: 6
    frames: 80
    learning_rate: 0.002
    decay_share: 0.0001
    bfloat16: true
    train: [analysis]
    losses: &losses
      {salience: 1, onset: 2, unison: 0.8, detuning: 2, instrument: 1, voice: 1.3, query: 0.4, transcription: 0.5}
    variety:
      phone_chance: 0.08
      codec_chance: 0.06
      tilt_db: 1.9
      fall_db: 2.0
      work_chance: 0.35
      works: &works  # public-domain music, in encodings that state no restriction
        [bach/bwv250, bach/bwv251, bach/bwv252, bach/bwv253, bach/bwv254, bach/bwv255, bach/bwv256,
         bach/bwv257, bach/bwv258, bach/bwv259, bach/bwv260, bach/bwv261, bach/bwv262, bach/bwv263,
         bach/bwv264, bach/bwv265, bach/bwv266, bach/bwv267, bach/bwv268, bach/bwv269, bach/bwv270,
         bach/bwv271, bach/bwv272, bach/bwv273, bach/bwv274, bach/bwv275, bach/bwv276, bach/bwv277,
         bach/bwv278, bach/bwv279, bach/bwv280, bach/bwv281, bach/bwv282, bach/bwv283, bach/bwv284,
         bach/bwv285, mozart/k80/movement1, mozart/k80/movement2, mozart/k80/movement3,
         mozart/k80/movement4, mozart/k155/movement1, mozart/k155/movement2, mozart/k155/movement3,
         haydn/opus1no1/movement1, haydn/opus1no1/movement2, haydn/opus1no1/movement3,
         haydn/opus1no1/movement5]
  - name: dynamics
    steps: 9500
    batch: 6
    frames: 80
    learning_rate: 0.002
    decay_share: 0.85
    bfloat16: true
    train: [analysis]
    losses: *losses
    variety:
      {phone_chance: 0.08, codec_chance: 0.06, tilt_db: 1.5, fall_db: 1.0, soft_chance: 0.75, work_chance: 0.35,
       works: *works}
