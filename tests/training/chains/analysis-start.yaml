# The first minutes of the analysis half. Every compact model starts from here.
kind: msi
seed: 0
data:
  notes: $DATA/notes
  solos: $DATA/solos
  soundfonts:
    - /usr/share/sounds/sf2/FluidR3_GM.sf2
    - /usr/share/sounds/sf3/MuseScore_General_Lite.sf3
    - /usr/share/sounds/sf2/sf_GMbank.sf2
  validation_groups:
    [mtg-tenor, flcellogrl, vsco2-oldtrombone, ixox, vsco2-tuba, vsco2-contrabass, spectmorph-sven, iowa-bass-clarinet]
  validation_soundfonts: [/usr/share/sounds/sf2/TimGM6mb.sf2]  # GPL, so never trained on
stages:
  - name: analysis
    steps: 2600
    batch: 6
    frames: 80
    learning_rate: 0.004
    decay_share: 0.1146
    bfloat16: true
    train: [analysis]
    losses:
      {salience: 1, onset: 2, unison: 0.5, detuning: 2, instrument: 0.6, voice: 0.4, query: 0.3, transcription: 0.5}
