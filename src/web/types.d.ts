// The parts of the API's documents that the page reads. Only the type checker sees this file.

export interface StoredFile {
  id: string;
  name: string;
  url: string;
  media_type: string;
  bytes: number;
  sample_rate: number | null;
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
  channel?: number;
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
  inputs: Record<string, string | undefined>;
  config: { time_unit?: string };
  progress: { fraction: number; stage: string; eta_seconds: number | null };
  outputs: Record<string, StoredFile>;
  report: (Record<string, unknown> & { peak_dbfs?: number | null; output_gain_db?: number }) | null;
  warnings: { code: string; detail: string }[];
  error: { detail: string; pointer?: string } | null;
  created_at: string;
  started_at: string | null;
  ended_at: string | null;
}

export interface JobRequest {
  task: string;
  inputs: Record<string, StoredFile>;
  config: Record<string, unknown>;
}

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
  title?: string;
  description?: string;
  default?: unknown;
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
  kind: "choice" | "switch" | "number" | "text" | "group" | "spans" | "spans-by-source" | "json";
  description: string;
  default: unknown;
  choices: string[];
  children: Option[];
}

export interface Task {
  name: string;
  summary: string;
  slots: Slot[];
  options: Option[];
}

/** Stretches that are drawn over the timeline. */
export interface Highlight {
  label: string;
  /** The name of a CSS variable. */
  colour: string;
  ranges: Range[];
}
