// A request as a command for the shell.

/** @import { JobRequest, StoredFile } from "../types.js" */

/**
 * @param {JobRequest} request
 * @param {{ origin: string, needsKey: boolean }} server The key itself is never shown.
 */
export function curlCommand({ task, inputs, config }, { origin, needsKey }) {
  const lines = [
    `curl ${quote(`${origin}/v1/jobs`)}`,
    ...(needsKey ? ['-H "Authorization: Bearer $WAVEMEND_KEY"'] : []),
    "-H 'Prefer: wait=60'",
    `-F task=${task}`,
    ...Object.entries(inputs).map(([name, file]) => `-F ${quote(`${name}=${reference(file)}`)}`),
    ...(Object.keys(config).length ? [`--form-string ${quote(`config=${JSON.stringify(config)}`)}`] : []),
  ];
  return lines.join(" \\\n  ");
}

/**
 * curl reads more than a name after the `@` unless it is in quotes of its own.
 * @param {StoredFile} file
 */
function reference({ name }) {
  return /[",;]/.test(name) ? `@"${name.replace(/["\\]/g, "\\$&")}"` : `@${name}`;
}

/** @param {string} word */
function quote(word) {
  return /^[\w@%+=:,./-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`;
}
