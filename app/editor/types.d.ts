// The modules in static/ are JavaScript with JSDoc types, so that they ship as they are written.

/** Beats and marks as the server keeps them. */
interface Content {
  times_s: number[];
  bar_positions: number[] | null;
  tags: string[];
  layers: { name: string; times_s: number[] }[];
}

interface Version extends Content {
  version: number;
  created_at: string | null;
}

interface Listed {
  track_id: string;
  path: string;
  title: string | null;
  artist: string | null;
  duration_s: number;
  status: string;
  error: string | null;
  bpm: number | null;
  mma_bits: number | null;
  difficulty: string | null;
  confidence: number | null;
  selected: string | null;
}

interface Listing {
  total: number;
  rows: Listed[];
  n_tracks: number;
  n_hard: number;
  n_hard_corrected: number;
  n_corrected: number;
}

interface Track extends Listed {
  warning: string | null;
  alternative_bpm: number | null;
  audio_hash: string | null;
  version: number;
  saved: Version;
  versions: Version[];
  lanes: { name: string; times_s: number[] }[];
  agreement: (number | null)[];
}

interface Sound {
  rate: number;
  channels: number;
  chunk_s: number;
  /** Start, length, pitch and velocity, for a MIDI file. */
  notes: number[][] | null;
}

interface Beat {
  t: number;
  /** Placed by the person. Tracking again starts from such beats, and leaves them alone. */
  pinned?: boolean;
  /** Bars of this length are counted from here. */
  bar?: number;
  /** The person set that, not the tracker. */
  chosen?: boolean;
  /** Into how many parts the time to the next beat is divided. */
  parts?: number;
}

/** What is being edited. It is never changed in place, which makes undo a list of these. */
interface Grid {
  beats: Beat[];
  groups: number[];
  phrases: number[];
  tags: string[];
}

type Span = [number, number];
type Level = "phrase" | "group" | "downbeat" | "beat" | "subdivision";
type Click = { t: number; level: Level };

interface Action {
  /** As in `Shift+R`. The first is shown. */
  keys: string[];
  label: string;
  /** The text of its button in the toolbar, if it has one. */
  button?: string;
  run(): unknown;
  isOn?(): boolean;
  isOff?(): boolean;
}
