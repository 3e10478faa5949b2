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
  confidence?: number | null;
}

/** A kind of damage, with the repair that `restore` has for it. */
export interface Stage {
  /** Its name in reports. */
  damage: string;
  /** The task that repairs it alone. */
  step: string;
  /** It lies under the whole sound, and is repaired only if it is included. */
  optional: boolean;
  /** The options and inputs of `restore` that it uses, apart from those of the whole job. */
  options: string[];
}

export interface Assessment {
  verdict: "clean" | "suspect" | "damaged" | "empty";
  reasons: string[];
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
  tones?: { frequency: number }[];
  decay_seconds?: number | null;
  spread_db?: number | null;
}

export interface Job {
  id: string;
  task: string;
  status: "queued" | "running" | "succeeded" | "failed" | "canceled";
  inputs: Record<string, string>;
  config: Config;
  metadata: Record<string, string>;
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
  metadata?: Record<string, string>;
}

/** What the page notes on a job that it starts. */
export interface Note {
  /** The page ran it on the way to something else. */
  step?: "trial" | "survey" | "conversion";
  /** The paths of the options that the form had. The server has filled in all others. */
  chosen?: string[];
  filledIn?: string[];
  /** The sources that were named after their files. */
  named?: string[];
  original?: Original;
}

/** The upload that a recording was made from, which has its picture, tags and chapters. */
export interface Original {
  file: string;
  track: number;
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
  "x-stages"?: Stage[];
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
    | "integer-by-source"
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
  /** In the order of repair. */
  stages: Stage[];
  /** Null if the server did not say. */
  formats: string[] | null;
  ffmpeg: boolean;
  /** The trained networks that it has. Null if it did not say. */
  networks: string[] | null;
}

/** All that the user has chosen. The address holds it, and everything else follows from it. */
export interface Draft {
  /** A file's id, or empty. */
  recording: string;
  /** From 1. At 0, the file's default track is read. */
  track: number;
  /** If the recording is itself a result. */
  original?: Original;
  /** With a `recording`, that is the member which is open. */
  batch: Batch | null;
  task: string;
  /** By task. Repair's form for a batch and its members is in the batch. */
  forms: Record<string, Form>;
}

/** Recordings that are repaired together. */
export interface Batch {
  id: string;
  /** The settings that they share. */
  form: Form;
  members: Member[];
  byVerdict?: boolean;
}

export interface Member {
  /** Empty if it has not reached the server. */
  file: string;
  name: string;
  /** Holds its jobs, and a copy of the batch's settings once it has been opened. */
  form: Form;
  /** The fingerprint of that copy. If the form differs from it, the member has settings of its own. */
  copied?: string;
  track?: number;
  assessment?: Assessment;
  /** Why it was not uploaded, or not run. */
  error?: string;
}

/** A job that was started from a form. */
export interface Run {
  job: string;
  /** Of the form's request at that time. */
  fingerprint: string;
}

export interface Download {
  format: string;
  loudness: string;
  /** What the last download warned of, and what it had to leave out. */
  warnings: string[];
  errors: string[];
}

/** What has been entered for one task, as it was typed, and what has come of it. */
export interface Form {
  /** By the option's path. Several choices are joined by spaces. */
  values: Record<string, string>;
  spans: Record<string, Row[]>;
  /** File ids, by input. */
  files: Record<string, string>;
  sources: Source[];
  /** For a task that can do without the recording. Unset, it is used only if no source has a file. */
  withRecording?: boolean;
  /** The paths of those `values` that the server may have filled in for a job from elsewhere. */
  filledIn?: string[];
  /** The latest job on the whole recording. */
  run?: Run;
  /** The result before that, which is shown unless that job has succeeded. */
  kept?: Run;
  /** A job on a part of the recording. */
  trial?: Run & Range;
  /** The place that the review has come to, in samples of the recording. */
  review?: Place;
  download?: Download;
}

export interface Source {
  /** Stays the same when the source is renamed, or others are removed. */
  key: number;
  name: string;
  /** The stem of its file's name, unless the user has typed the name. */
  namedAfter?: string;
  files: Record<string, string>;
  /** By the option's path. */
  spans: Record<string, Row[]>;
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
  content: File;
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
  /** That it is damage, from 0 to 1. */
  confidence: number;
  /** It was too doubtful to be repaired. */
  isSuspected?: boolean;
}

/** Stretches that are drawn over the timeline. */
export interface Highlight {
  label: string;
  /** The name of a CSS variable. */
  colour: string;
  ranges: Range[];
}
