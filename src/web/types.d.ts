// The page's state, and the parts of the API's documents that it reads. Only the type checker sees this file.

export interface StoredFile {
  id: string;
  name: string;
  url: string;
  media_type: string;
  bytes: number;
  sample_rate: number | null;
  tracks?: number | null;
  has_picture?: boolean | null;
}

export interface AudioFile extends StoredFile {
  sample_rate: number;
  channels: number;
  samples: number;
}

/** In samples, without its end. */
export interface Range {
  start: number;
  end: number;
}

/** In a config's `time_unit`. */
export interface Span extends Range {
  channel?: number | null;
  /** In `protect`: the damage whose repair alone is refused. */
  kind?: string;
}

/** A report's account of one kind of damage. */
export interface Finding {
  found?: boolean;
  share?: number;
  count?: number;
  places?: Span[];
  suspected?: { places: Span[]; advice: string } | null;
  level_dbfs?: number | null;
  snr_db?: number | null;
  frequency?: number | null;
}

export interface Job {
  id: string;
  task: string;
  status: "queued" | "running" | "succeeded" | "failed" | "canceled";
  inputs: Record<string, string>;
  config: Config;
  progress: { fraction: number; stage: string; eta_seconds: number | null };
  outputs: Record<string, StoredFile>;
  report: Record<string, any> | null;
  warnings: { code: string; detail: string }[];
  error: { detail: string; pointer?: string } | null;
  created_at: string;
  started_at: string | null;
  ended_at: string | null;
}

export interface JobRequest {
  task: string;
  /** File ids. */
  inputs: Record<string, string>;
  config: Config;
}

/** Its shape depends on the task. */
export type Config = Record<string, any>;

export interface Loudness {
  integrated_lufs: number | null;
  peak_dbfs: number | null;
}

export interface Slot {
  name: string;
  audio: boolean;
  required: boolean;
  description: string;
}

export interface Schema {
  $ref?: string;
  type?: string | string[];
  description?: string;
  default?: unknown;
  minimum?: number;
  maximum?: number;
  enum?: string[];
  oneOf?: Schema[];
  allOf?: Schema[];
  properties?: Record<string, Schema>;
  additionalProperties?: Schema | boolean;
  items?: Schema;
  "x-inputs"?: Slot[];
}

/** A config's field, with the references of its schema followed. */
export interface Option {
  name: string;
  /** Within the config, such as `output/format`. */
  path: string;
  kind:
    | "choice"
    | "choices"
    | "switch"
    | "integer"
    | "number"
    | "numbers"
    | "time"
    | "text"
    | "group"
    | "spans"
    | "spans-by-source"
    | "number-by-source";
  description: string;
  default: unknown;
  minimum: number;
  maximum: number;
  choices: string[];
  children: Option[];
}

export interface Task {
  name: string;
  summary: string;
  /** The input `audio`. */
  recording: Slot | undefined;
  singles: Slot[];
  /** The inputs that come once for each source: `example` for `example.NAME`. */
  families: Slot[];
  options: Option[];
}

export interface Abilities {
  tasks: Map<string, Task>;
  /** Null if the server did not say. */
  formats: string[] | null;
  ffmpeg: boolean;
}

/** All that the user has chosen. The address holds it, and everything else follows from it. */
export interface Draft {
  /** A file's id, or empty. */
  recording: string;
  /** From 1. At 0, the file's default track is read. */
  track: number;
  /** Several recordings, in place of the one. */
  batch: { file: string; job: string; ran?: string }[];
  task: string;
  forms: Record<string, Form>;
  download: { format: string; loudness: string };
}

/** What has been entered for one task, as it was typed. */
export interface Form {
  /** By the option's path. Several choices are joined by spaces. */
  values: Record<string, string>;
  spans: Record<string, Row[]>;
  /** File ids, by input. */
  files: Record<string, string>;
  sources: Source[];
  /** For a task that can do without the recording. Unset, it is used only if no source has a file. */
  withRecording?: boolean;
  /** The id of the job that was last run from it. */
  job?: string;
  /** The fingerprint of the form's request at that time. */
  ran?: string;
  /** The part of the recording on which that job ran, if not on all. */
  trial?: Range;
}

export interface Source {
  /** Stays the same when the source is renamed, or others are removed. */
  key: number;
  name: string;
  files: Record<string, string>;
  spans: Row[];
  values: Record<string, string>;
}

/** A span, in seconds. */
export interface Row {
  start: string;
  end: string;
  channel?: number;
  kind?: string;
}

/** A file on its way to the server, or one that did not get there. */
export interface Upload {
  name: string;
  fraction: number;
  error?: unknown;
  stop: AbortController;
}

/** Something under way that may need a job of its own first. */
export interface Preparation {
  stop: AbortController;
  step?: Job;
}

/** One kind of damage, or its repair, in any channel. */
export interface Place extends Range {
  kind: string;
}

/** Stretches that are drawn over the timeline. */
export interface Highlight {
  label: string;
  /** The name of a CSS variable. */
  colour: string;
  ranges: Range[];
}
