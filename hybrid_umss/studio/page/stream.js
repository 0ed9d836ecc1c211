// One run of playback: short blocks, fetched a little ahead and joined end to end.

import { request } from "./server.js";

const FIRST_BLOCK_S = 0.4; // short, so that sound starts soon
const BLOCK_S = 1;
const AHEAD_S = 1.5;
const LEAD_S = 0.015; // from scheduling a block to its start
const FADE_S = 0.008;

const sleep = (seconds) => new Promise((resolve) => setTimeout(resolve, 1000 * seconds));

export class Stream {
  #blocks = []; // {time, first, count} of those scheduled
  #abort = new AbortController();

  /** Positions are in samples. At `stop` it ends, or goes on from `again`. It takes over from `earlier`. */
  constructor(desk, { first, stop, again = null, original, earlier = null }) {
    Object.assign(this, { desk, first, stop, again, original, earlier });
    this.fader = new GainNode(desk.context, { gain: 0 });
    this.fader.connect(desk.input);
  }

  position(now = this.desk.context.currentTime) {
    const block = this.#blocks.findLast(({ time }) => time <= now);
    if (!block) return this.earlier?.position(now) ?? this.first;
    return block.first + Math.min(block.count, Math.round((now - block.time) * this.desk.context.sampleRate));
  }

  /** Resolves when the last block has sounded; rejects with an AbortError once closed. */
  async run() {
    const { context } = this.desk;
    const rate = context.sampleRate;
    let [first, time] = [this.first, null];
    while (first < this.stop) {
      const count = Math.min(this.stop - first, Math.round(rate * (time === null ? FIRST_BLOCK_S : BLOCK_S)));
      const query = new URLSearchParams({ first, count, original: this.original });
      const response = await request(`audio?${query}`, { signal: this.#abort.signal });
      const buffer = this.desk.buffer(await response.arrayBuffer());
      this.#abort.signal.throwIfAborted();
      time = this.#schedule(buffer, first, time) + count / rate;
      first += count;
      if (first >= this.stop) {
        this.#fade(0, time - FADE_S);
        if (this.again !== null) this.#fade(1, time);
        first = this.again ?? first;
      }
      await this.#until(time - AHEAD_S);
    }
    await this.#until(time ?? 0);
  }

  close(time = this.desk.context.currentTime) {
    this.#abort.abort();
    this.earlier?.close(time);
    this.fader.gain.cancelScheduledValues(time);
    this.#fade(0, time);
    setTimeout(() => this.fader.disconnect(), 200);
  }

  /** Start a block at `time`, or at once if that is past or null. Returns the time of its first sample. */
  #schedule(buffer, first, time) {
    const { context } = this.desk;
    const rate = context.sampleRate;
    const soonest = Math.ceil((context.currentTime + LEAD_S) * rate) / rate;
    const start = Math.max(time ?? 0, soonest);
    const passed = this.earlier ? this.earlier.position(start) - first : 0; // while this block was on its way
    const offset = passed > 0 && passed < buffer.length ? passed / rate : 0;
    const node = new AudioBufferSourceNode(context, { buffer });
    node.connect(this.fader);
    node.start(start, offset);
    if (time === null) this.#fade(1, start);
    this.earlier?.close(start);
    this.earlier = null;
    this.first = first + Math.round(offset * rate);
    this.#blocks = this.#blocks.filter((block) => block.time + block.count / rate > context.currentTime - AHEAD_S);
    this.#blocks.push({ time: start - offset, first, count: buffer.length });
    return start - offset;
  }

  #fade(gain, time) {
    this.fader.gain.setTargetAtTime(gain, Math.max(0, time), FADE_S / 4);
  }

  async #until(time) {
    while (this.desk.context.currentTime < time && !this.#abort.signal.aborted) await sleep(0.03);
    this.#abort.signal.throwIfAborted();
  }
}
