// A player that switches between outputs at one position in time. An output has `time`, `start(time)` and `stop()`.

/** @param {string} base64 */
export function bytes(base64) {
  const text = atob(base64), values = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) values[i] = text.charCodeAt(i);
  return values;
}

/** Plays audio that is embedded in the page, or a file beside it. */
export class AudioOutput {
  /** @param {Track} track @param {(name: string) => void} onError */
  constructor(track, onError) {
    const src = track.url ?? URL.createObjectURL(new Blob([bytes(track.flac)], { type: "audio/flac" }));
    this.audio = document.body.appendChild(Object.assign(new Audio(), { preload: "metadata", src }));
    this.onError = () => onError(track.url ? decodeURIComponent(track.url) : "The sound");
  }

  get time() {
    return this.audio.ended ? Infinity : this.audio.currentTime;
  }

  /** @param {number} time */
  start(time) {
    this.audio.currentTime = time;
    // An AbortError only says that the listener switched again before this one began.
    this.audio.play().catch((error) => error.name === "AbortError" || this.onError());
  }

  stop() {
    this.audio.pause();
  }
}

/** Plays the transcribed notes on a plain organ sound. */
export class NoteOutput {
  static AHEAD_S = 1.5; // A hidden tab's timers may run only once a second.
  context = /** @type {AudioContext} */ (null);
  wave = /** @type {PeriodicWave} */ (null);

  /** @param {PartsRoll} roll */
  constructor(roll) {
    this.roll = roll;
  }

  get time() {
    return this.context.currentTime - this.origin;
  }

  /** @param {number} time */
  start(time) {
    this.context ??= new AudioContext();
    this.wave ??= this.context.createPeriodicWave([0, 0, 0, 0, 0, 0], [0, 1, 0.5, 0.3, 0.15, 0.08]);
    this.output = new GainNode(this.context, { gain: 0.25 / Math.sqrt(this.roll.parts.length || 1) });
    this.output.connect(this.context.destination);
    this.origin = this.context.currentTime - time;
    const waiting = this.roll.parts.flatMap((part) => part.notes).filter((note) => note.end > time);
    waiting.sort((a, b) => b.start - a.start);
    const schedule = () => {
      while (waiting.length && waiting.at(-1).start < this.time + NoteOutput.AHEAD_S) this.sound(waiting.pop());
    };
    schedule();
    this.timer = setInterval(schedule, 200);
  }

  /** @param {PartNote} note */
  sound(note) {
    const start = Math.max(this.origin + note.start, this.context.currentTime);
    const end = Math.max(start, this.origin + note.end - 0.02);
    const frequency = this.roll.tuningHz * 2 ** ((note.midi - 69) / 12);
    const tone = new OscillatorNode(this.context, { periodicWave: this.wave, frequency });
    const envelope = new GainNode(this.context, { gain: 0 });
    envelope.gain.setTargetAtTime(note.velocity / 127, start, 0.008).setTargetAtTime(0, end, 0.015);
    tone.connect(envelope).connect(this.output);
    tone.start(start);
    tone.stop(end + 0.15);
  }

  stop() {
    clearInterval(this.timer);
    this.output.disconnect();
  }
}

export class Player {
  selected = 0;
  playing = false;
  pausedAt = 0;
  span = /** @type {Span} */ (null);

  /** @param {Output[]} outputs @param {number} duration @param {() => void} onChange */
  constructor(outputs, duration, onChange) {
    this.outputs = outputs;
    this.duration = duration;
    this.onChange = onChange;
  }

  get time() {
    return this.playing ? Math.min(this.outputs[this.selected].time, this.duration) : this.pausedAt;
  }

  /** The time at which playing stops. */
  get until() {
    return Math.min(this.duration, this.span?.end ?? Infinity);
  }

  /** Change the output, the time or whether it plays. A seek or a pause clears the `span` being played.
   * @param {{selected?: number, time?: number, playing?: boolean, span?: Span}} changes */
  set({ selected = this.selected, time, playing = this.playing, span }) {
    this.span = span ?? (playing && time === undefined ? this.span : null);
    time ??= this.time;
    if (this.playing) this.outputs[this.selected].stop();
    Object.assign(this, { selected, playing, pausedAt: Math.max(0, Math.min(time, this.duration)) });
    if (playing) this.outputs[selected].start(this.pausedAt);
    this.onChange();
  }

  toggle() {
    this.set({ playing: !this.playing, time: this.time < this.duration ? this.time : 0 });
  }
}
