// Addresses that earlier releases wrote, as they may be bookmarked.

/** Of the draft in an address. Version 1, of release 0.2.0, had no such field. */
export const VERSION = 2;

/**
 * @param {any} given A draft, or a part of one, in any version.
 * @returns {any} The same in the present one.
 */
export function upgrade({ version, ...given }) {
  if (version === VERSION) return given;
  if (version !== undefined) throw new Error("the version is unknown");
  const { batch = [], download, ...draft } = given;
  const runOf = (/** @type {any} */ { job, ran }) => (job ? { job, fingerprint: ran } : undefined);
  const blank = () => ({ values: {}, spans: {}, files: {}, sources: [] });
  draft.forms ??= {};
  if (download) draft.forms[draft.task ?? "restore"] ??= blank();
  for (const form of Object.values(draft.forms)) {
    if (form.trial) form.trial = { ...form.trial, ...runOf(form) };
    else form.run = runOf(form);
    form.download = download && { ...download, warnings: [], errors: [] };
    for (const source of form.sources) source.spans = { activity: source.spans };
    delete form.job;
    delete form.ran;
  }
  if (batch.length) {
    const members = batch.map((/** @type {any} */ item) => ({
      file: item.file,
      name: "",
      form: { ...blank(), run: runOf(item) },
    }));
    draft.batch = { id: members[0].file, form: draft.forms.restore ?? blank(), members };
    delete draft.forms.restore;
  }
  return draft;
}
