// Numbers and times as people type them, read as the server reads the times of spans and label files.

/** Text that cannot be read. The message says what to write instead. */
export class Mistake extends Error {}

/**
 * With a point or a comma for decimals, and with any groups of thousands.
 * @param {string} text
 */
export function readNumber(text) {
  const value = number(text.trim().replace("−", "-"));
  if (value === null) throw new Mistake(`“${text}” is not a number.`);
  return unambiguous(text.trim(), value);
}

/**
 * Seconds from a number, `m:ss.fff` or `h:mm:ss.fff`.
 * @param {string} text
 */
export function readTime(text) {
  const bare = text.trim().replace(/\s*s$/, "");
  const [, hours, minutes, last = ""] = bare.match(/^(?:(?:(\d+):)?(\d+):)?([^:]*)$/) ?? [];
  const seconds = number(last);
  if (seconds !== null && minutes === undefined) return unambiguous(bare, seconds);
  if (seconds === null || seconds < 0 || seconds >= 60 || (hours !== undefined && Number(minutes) >= 60)) {
    throw new Mistake(`“${text}” is not a time. Write seconds, such as 62.5, or 1:02.5.`);
  }
  return 60 * (60 * Number(hours ?? 0) + Number(minutes)) + seconds;
}

/** @param {string} text */
function number(text) {
  const at = Math.max(text.lastIndexOf("."), text.lastIndexOf(","));
  const [whole, fraction] = at < 0 ? [text, ""] : [text.slice(0, at), `.${text.slice(at + 1)}`];
  const groups = whole.split(text[at] === "." ? /[,'’ \u00a0\u202f]/ : /[.'’ \u00a0\u202f]/);
  if (groups.length > 1 && !/^[^0].{0,2}(\|.{3})+$/.test(groups.join("|"))) return null;
  const plain = groups.join("") + fraction;
  const isNumber = /^[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?$/i.test(plain) && Number.isFinite(Number(plain));
  return isNumber ? Number(plain) : null;
}

/**
 * @param {string} text
 * @param {number} value
 */
function unambiguous(text, value) {
  if (!/^[^0.][^.]{0,2},\d{3}$/.test(text)) return value;
  throw new Mistake(`The comma in “${text}” may mark decimals or thousands. Write a point, or no comma.`);
}
