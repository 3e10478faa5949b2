// Plays files of any length in step with each other, fetching a few seconds at a time.
//
// Every track always plays, through a gain of its own. Comparing, soloing and subtracting are only
// changes of gain, so they keep the position to the sample.

/** @import { AudioFile, Range } from "../types.js" */
import { samples } from "../api/previews.js";
import { pause } from "../api/connection.js";

const CHUNK_SECONDS = 2;
/** The most that the server gives at once, over all channels. */
const LARGEST_CHUNK = 2 ** 22;
const AHEAD_SECONDS = 4;
/** Between scheduling a sound and its start. */
const LEAD_SECONDS = 0.04;
/** The time constant of a change of gain: too short to hear as a fade, long enough not to click. */
const GLIDE_SECONDS = 0.004;

/** @typedef {{ file: AudioFile, gain: number }} Track */
/** @typedef {{ region: Range, loop: boolean }} Course */

export class Player {
  /** @type {Track[]} */
  #tracks = [];
  /** @type {AudioContext | undefined} */
  #context;
  /** @type {Playback | null} */
  #playback = null;
  #resting = 0;

  /**
   * @param {number} rate In which positions count. A track may have another.
   * @param {{ onStop: () => void, onError: (error: unknown) => void }} listener
   */
  constructor(rate, listener) {
    this.rate = rate;
    this.listener = listener;
  }

  get playing() {
    return this.#playback !== null;
  }

  /** In samples. */
  get position() {
    return this.#playback?.position ?? this.#resting;
  }

  /** @param {Track[]} tracks */
  mix(tracks) {
    const ids = (/** @type {Track[]} */ list) => list.map((track) => track.file.id).join();
    const sameFiles = ids(tracks) === ids(this.#tracks);
    this.#tracks = tracks;
    if (sameFiles) this.#playback?.setGains(tracks);
    else if (this.#playback) this.play(this.position, this.#playback.course);
  }

  /**
   * @param {number} from
   * @param {Course} course
   */
  play(from, course) {
    this.rest(from);
    // At the files' own rate chunks join exactly, and the browser resamples only their sum.
    const sampleRate = Math.max(...this.#tracks.map(({ file }) => file.sample_rate));
    if (this.#context?.sampleRate !== sampleRate) {
      void this.#context?.close();
      this.#context = new AudioContext({ sampleRate });
    }
    void this.#context.resume();
    const playback = (this.#playback = new Playback(this.#context, this.rate, this.#tracks, from, course));
    playback
      .run()
      .catch(this.listener.onError)
      .finally(() => {
        if (this.#playback !== playback) return;
        this.rest(course.region.start);
        this.listener.onStop();
      });
  }

  /** @param {number} at */
  rest(at) {
    this.#playback?.stop();
    this.#playback = null;
    this.#resting = at;
  }

  close() {
    this.rest(0);
    void this.#context?.close();
  }
}

/** One unbroken run of sound. */
class Playback {
  /**
   * What is scheduled: `at` is the context's time, in samples, at which the range starts.
   * @type {(Range & { at: number })[]}
   */
  #schedule = [];
  #stopping = new AbortController();
  /** @type {Map<number, AudioBuffer[]>} */
  #chunks = new Map();

  /**
   * @param {AudioContext} context
   * @param {number} rate
   * @param {Track[]} tracks
   * @param {number} from
   * @param {Course} course
   */
  constructor(context, rate, tracks, from, course) {
    this.rate = rate;
    this.context = context;
    this.files = tracks.map((track) => track.file);
    this.from = from;
    this.course = course;
    this.faders = tracks.map(({ gain }) => new GainNode(context, { gain }));
    for (const fader of this.faders) fader.connect(context.destination);
    const channels = Math.max(...this.files.map((file) => file.channels));
    this.chunkLength = Math.floor(
      rate * Math.min(CHUNK_SECONDS, (LARGEST_CHUNK - 1) / channels / context.sampleRate),
    );
  }

  get position() {
    const now = this.#frame;
    const part = this.#schedule.findLast(({ at }) => at <= now);
    return part ? Math.min(part.end, part.start + now - part.at) : this.from;
  }

  get #frame() {
    return Math.round(this.context.currentTime * this.rate);
  }

  /** @param {{ gain: number }[]} tracks */
  setGains(tracks) {
    const now = this.context.currentTime;
    this.faders.forEach((fader, index) => fader.gain.setTargetAtTime(tracks[index].gain, now, GLIDE_SECONDS));
  }

  stop() {
    this.#stopping.abort();
    this.setGains(this.faders.map(() => ({ gain: 0 })));
    setTimeout(() => this.faders.forEach((fader) => fader.disconnect()), 100);
  }

  /** Resolves when the sound has ended or is stopped. */
  async run() {
    const { region, loop } = this.course;
    const { rate } = this;
    const { signal } = this.#stopping;
    let start = this.from;
    let at = 0;
    while (start < region.end && !signal.aborted) {
      const chunkStart = start - (start % this.chunkLength);
      const end = Math.min(region.end, chunkStart + this.chunkLength);
      const buffers = await this.#chunk(chunkStart);
      // After a slow answer the sound goes on from where it broke off.
      at = Math.max(at, this.#frame + Math.round(LEAD_SECONDS * rate));
      buffers.forEach((buffer, index) => {
        const source = new AudioBufferSourceNode(this.context, { buffer });
        source.connect(this.faders[index]);
        source.start(at / rate, (start - chunkStart) / rate, (end - start) / rate);
      });
      this.#schedule = [...this.#schedule.slice(-64), { start, end, at }];
      at += end - start;
      start = loop && end === region.end ? region.start : end;
      await this.#waitFor(at - AHEAD_SECONDS * rate);
    }
    await this.#waitFor(at);
  }

  /** @param {number} frame */
  async #waitFor(frame) {
    while (this.#frame < frame && !this.#stopping.signal.aborted) await pause(0.05);
  }

  /**
   * A buffer for each track. The last few are kept, so that a short loop is fetched once.
   * @param {number} start
   */
  async #chunk(start) {
    const buffers =
      this.#chunks.get(start) ?? (await Promise.all(this.files.map((file) => this.#load(file, start))));
    this.#chunks = new Map([...[...this.#chunks].slice(-3), [start, buffers]]);
    return buffers;
  }

  /**
   * @param {AudioFile} file
   * @param {number} chunkStart
   */
  async #load(file, chunkStart) {
    const sampleRate = file.sample_rate;
    const start = Math.round((chunkStart * sampleRate) / this.rate);
    const length = Math.ceil((this.chunkLength * sampleRate) / this.rate);
    const end = Math.min(file.samples, start + length);
    const numberOfChannels = file.channels === 2 ? 2 : 1;
    const buffer = new AudioBuffer({ length, numberOfChannels, sampleRate });
    const planes = start < end ? await samples({ file }, { start, end }, this.#stopping.signal) : [];
    // The browser would drop most channels of an array, so more than two are averaged.
    const weight = numberOfChannels / file.channels;
    planes.forEach((plane, channel) => {
      const sum = buffer.getChannelData(channel % numberOfChannels);
      for (let index = 0; index < plane.length; index++) sum[index] += weight * plane[index];
    });
    return buffer;
  }
}
