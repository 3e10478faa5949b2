// Synthesised audio, as float WAV files.

export const RATE = 16_000;

/** `sample` gives the value at each time in seconds. */
export function synthesise(seconds, sample) {
  return Float32Array.from({ length: Math.round(seconds * RATE) }, (_, index) => sample(index / RATE));
}

/** A note with four harmonics, whose peak is below 1. */
export function note(pitch, time) {
  return [1, 2, 3, 4].reduce((sum, k) => sum + (0.47 / k) * Math.sin(2 * Math.PI * pitch * k * time + k), 0);
}

export function chord(seconds) {
  return synthesise(seconds, (time) => (note(221.3, time) + note(277.9, time) + note(331.1, time)) / 3);
}

/** Notes that rise and fall in level, in which nothing is steady enough to pass for hum or noise. */
export function melody(seconds) {
  const pitches = [233.1, 311.1, 277.2, 392];
  return synthesise(
    seconds,
    (time) => 0.7 * note(pitches[Math.floor(2 * time) % 4], time) * Math.sin(2 * Math.PI * time) ** 2,
  );
}

export function clip(samples, level) {
  return samples.map((sample) => Math.max(-level, Math.min(level, sample)));
}

/** A copy with silence in each span, given as a start and an end in seconds. */
export function withGaps(samples, ...spans) {
  return spans.reduce((copy, [start, end]) => copy.fill(0, start * RATE, end * RATE), samples.slice());
}

/** White noise, from a seeded generator. */
export function hiss(seconds, level, seed = 1) {
  return synthesise(seconds, () => level * ((seed = (seed * 48_271) % 2_147_483_647) / 2 ** 30 - 1));
}

export function add(first, second, gain = 1) {
  return first.map((sample, index) => sample + gain * second[index]);
}

/** As Playwright's `setInputFiles` takes it. Each channel has the same samples, at its own gain. */
export function wavFile(name, mono, { gains = [1], rate = RATE } = {}) {
  const channels = gains.length;
  const samples = Float32Array.from(
    { length: channels * mono.length },
    (_, at) => gains[at % channels] * mono[Math.floor(at / channels)],
  );
  const header = Buffer.alloc(44);
  header.write("RIFF....WAVEfmt ....................data");
  const words = {
    4: 36 + samples.byteLength,
    16: 16,
    24: rate,
    28: 4 * channels * rate,
    40: samples.byteLength,
  };
  for (const [offset, value] of Object.entries(words)) header.writeUInt32LE(value, Number(offset));
  for (const [offset, value] of Object.entries({ 20: 3, 22: channels, 32: 4 * channels, 34: 32 })) {
    header.writeUInt16LE(value, Number(offset));
  }
  return { name, mimeType: "audio/wav", buffer: Buffer.concat([header, Buffer.from(samples.buffer)]) };
}

export function textFile(name, text) {
  return { name, mimeType: "text/plain", buffer: Buffer.from(text) };
}

export function readWav(bytes) {
  const data = bytes.indexOf("data") + 8;
  return new Float32Array(Uint8Array.from(bytes.subarray(data, data + bytes.readUInt32LE(data - 4))).buffer);
}

/** The signal-to-error ratio in dB. */
export function snr(reference, estimate) {
  const signal = reference.reduce((sum, sample) => sum + sample ** 2, 0);
  const error = reference.reduce((sum, sample, index) => sum + (sample - estimate[index]) ** 2, 0);
  return 10 * Math.log10(signal / error);
}
