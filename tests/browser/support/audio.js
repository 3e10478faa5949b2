// Synthesised mono audio, as float WAV files.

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

export function clip(samples, level) {
  return samples.map((sample) => Math.max(-level, Math.min(level, sample)));
}

/** As Playwright's `setInputFiles` takes it. */
export function wavFile(name, samples, rate = RATE) {
  const header = Buffer.alloc(44);
  header.write("RIFF....WAVEfmt ....................data");
  const words = { 4: 36 + samples.byteLength, 16: 16, 24: rate, 28: 4 * rate, 40: samples.byteLength };
  for (const [offset, value] of Object.entries(words)) header.writeUInt32LE(value, Number(offset));
  for (const [offset, value] of Object.entries({ 20: 3, 22: 1, 32: 4, 34: 32 })) {
    header.writeUInt16LE(value, Number(offset));
  }
  return { name, mimeType: "audio/wav", buffer: Buffer.concat([header, Buffer.from(samples.buffer)]) };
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
