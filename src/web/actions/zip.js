// Files of several jobs as one archive. It is stored, as audio hardly compresses, and always ZIP64 (PKWARE's
// APPNOTE 6.3, section 4.3), as it may pass 4 GiB.

import { stem } from "../format.js";

const VERSION = 45;
const UTF8_NAMES = 1 << 11;
const SEE_ZIP64 = 0xffff_ffff;
const CRC_TABLE = Int32Array.from({ length: 256 }, (_, byte) => {
  for (let bit = 0; bit < 8; bit++) byte = byte & 1 ? 0xedb8_8320 ^ (byte >>> 1) : byte >>> 1;
  return byte;
});

/** @param {{ name: string, blob: Blob }[]} entries */
export async function zip(entries) {
  /** @type {Blob[][]} */
  const [body, directory] = [[], []];
  const [names, now] = [new Set(), new Date()];
  const time = (now.getHours() << 11) | (now.getMinutes() << 5) | (now.getSeconds() >> 1);
  const date = ((now.getFullYear() - 1980) << 9) | ((now.getMonth() + 1) << 5) | now.getDate();
  let offset = 0;
  for (const { name: wanted, blob } of entries) {
    const name = new TextEncoder().encode(freeName(wanted, names));
    const shared = pack(
      "222224442",
      VERSION,
      UTF8_NAMES,
      0,
      time,
      date,
      await crc32(blob),
      SEE_ZIP64,
      SEE_ZIP64,
      name.length,
    );
    const [local, central] = [
      pack("2288", 1, 16, blob.size, blob.size),
      pack("22888", 1, 24, blob.size, blob.size, offset),
    ];
    const entry = new Blob([pack("4", 0x0403_4b50), shared, pack("2", local.length), name, local, blob]);
    const rest = pack("222244", central.length, 0, 0, 0, 0, SEE_ZIP64);
    directory.push(new Blob([pack("42", 0x0201_4b50, VERSION), shared, rest, name, central]));
    body.push(entry);
    offset += entry.size;
  }
  const [count, { size }] = [entries.length, new Blob(directory)];
  const ends = [
    pack("4822448888", 0x0606_4b50, 44, VERSION, VERSION, 0, 0, count, count, size, offset),
    pack("4484", 0x0706_4b50, 0, offset + size, 1),
    pack("42222442", 0x0605_4b50, 0, 0, 0xffff, 0xffff, SEE_ZIP64, SEE_ZIP64, 0),
  ];
  return new Blob([...body, ...directory, ...ends], { type: "application/zip" });
}

/**
 * A name that is no path, and that no other entry has in any case.
 * @param {string} wanted
 * @param {Set<string>} taken
 */
function freeName(wanted, taken) {
  const plain = wanted.replace(/[\\/:*?"<>|\p{Cc}]/gu, "_");
  let name = plain;
  for (let copy = 2; taken.has(name.toLowerCase()); copy++) {
    name = `${stem(plain)} (${copy})${plain.slice(stem(plain).length)}`;
  }
  taken.add(name.toLowerCase());
  return name;
}

/**
 * Little-endian numbers.
 * @param {string} widths A digit for each: its bytes.
 * @param {...number} values
 */
function pack(widths, ...values) {
  const bytes = values.flatMap((value, index) =>
    Array.from({ length: Number(widths[index]) }, (_, byte) => Math.floor(value / 256 ** byte) % 256),
  );
  return Uint8Array.from(bytes);
}

/** @param {Blob} blob */
async function crc32(blob) {
  const reader = blob.stream().getReader();
  let crc = -1;
  for (let chunk; !(chunk = await reader.read()).done;) {
    const bytes = chunk.value;
    for (let index = 0; index < bytes.length; index++)
      crc = CRC_TABLE[(crc ^ bytes[index]) & 0xff] ^ (crc >>> 8);
  }
  return ~crc >>> 0;
}
