# The long training of the analysis half, on richer data and with more weight on telling timbres apart.
kind: msi
load: analysis-start
seed: 0
data:
  notes: $DATA/notes
  solos: $DATA/solos
  unlabelled: $DATA/solos
  soundfonts:
    - /usr/share/sounds/sf2/FluidR3_GM.sf2
    - /usr/share/sounds/sf3/MuseScore_General_Lite.sf3
    - /usr/share/sounds/sf2/sf_GMbank.sf2
  validation_groups:
    [mtg-tenor, flcellogrl, vsco2-oldtrombone, ixox, vsco2-tuba, vsco2-contrabass, spectmorph-sven, iowa-bass-clarinet]
  validation_soundfonts: [/usr/share/sounds/sf2/TimGM6mb.sf2]  # GPL, so never trained on
stages:
  - name: listening
    steps: 13000
    batch: 6
    frames: 80
    learning_rate: 0.003
    decay_share: 0.6
    bfloat16: true
    train: [analysis]
    losses:
      {salience: 1, onset: 2, unison: 0.8, detuning: 2, instrument: 1, voice: 1, query: 0.4, transcription: 0.5}
    variety:
      phone_chance: 0.1
      codec_chance: 0.08
      tilt_db: 1.5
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
