// The names of sources. One that the user has not typed follows the source's file.

/** @import { Form, Source } from "../types.js" */

/** A longer name is cut in a card, so the words that it shares with the others are left out. */
const LONG_NAME = 20;
/** The server takes 64, and a number may have to be added. */
const MOST_BYTES = 60;

/**
 * Sources' names become parts of file names.
 * @param {string} name
 */
export function isSafeName(name) {
  return /^[\p{L}\p{N}\p{M} _+#&'(),.-]+$/u.test(name) && !/^[ .]|[ .]$|\.\./.test(name);
}

/**
 * The names in a job's inputs: `bass` for `example.bass`.
 * @param {Record<string, string>} inputs
 */
export function sourcesAmong(inputs) {
  return Object.keys(inputs).flatMap((name) => name.match(/\.(.*)/)?.[1] ?? []);
}

/**
 * Names a source after its file, unless the user has typed a name. All such names are kept short and distinct.
 * @param {Form} form
 * @param {Source} source
 * @param {string | undefined} stem Of its file's name. Undefined if it has lost its file.
 */
export function nameAfter(form, source, stem) {
  if (source.name.trim() && source.namedAfter === undefined) return;
  source.name = "";
  source.namedAfter = stem;
  const following = form.sources.filter(({ namedAfter }) => namedAfter !== undefined);
  const typed = form.sources.filter((other) => !following.includes(other));
  const taken = new Set(typed.map(({ name }) => name.trim().toLowerCase()));
  const stems = following.map(({ namedAfter }) => tidy(namedAfter ?? ""));
  const long = stems.filter(({ length }) => length > LONG_NAME);
  following.forEach((other, index) => {
    const wanted = cut(long.includes(stems[index]) ? ownPart(stems[index], long) : stems[index]);
    other.name = wanted;
    for (let copy = 2; wanted && taken.has(other.name.toLowerCase()); copy++)
      other.name = `${wanted} ${copy}`;
    taken.add(other.name.toLowerCase());
  });
}

/**
 * Without the words at its start and its end that all of `names` have.
 * @param {string} name
 * @param {string[]} names
 */
function ownPart(name, names) {
  const wordsOf = (/** @type {string} */ text) => text.split(/(?=[ _.-])/);
  const words = wordsOf(name);
  const others = names.map(wordsOf);
  const differs = (/** @type {number} */ at) => others.some((other) => other.at(at) !== words.at(at));
  let first = words.findIndex((_, index) => differs(index));
  if (first < 0) return name;
  const last = words.findLastIndex((_, index) => differs(index - words.length));
  // A bare number says too little, so "track 2" keeps its word.
  if (first > 0 && !/\p{L}/u.test(words[first])) first--;
  return tidy(words.slice(first, Math.max(first, last) + 1).join("")).replace(/^[_-]+/, "") || name;
}

/** @param {string} text */
function tidy(text) {
  return text
    .normalize()
    .replace(/[^\p{L}\p{N}\p{M}_+#&'(),.-]+|\.{2,}/gu, " ")
    .replace(/^[ .]+|[ .]+$/g, "");
}

/** @param {string} name */
function cut(name) {
  const { read } = new TextEncoder().encodeInto(name, new Uint8Array(MOST_BYTES));
  return tidy(name.slice(0, read));
}
