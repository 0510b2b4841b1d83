// The beat grid, and every edit of it. Each function returns a new grid.

import { firstFrom, isWithin, medianInterval, nearest } from "./times.js";

/** No two beats are closer than this, in seconds. */
export const MIN_GAP = 0.1;
/** A gap of this many usual intervals is a rest, in which no beat is invented. */
const REST = 3;
export const WHOLE = /** @type {Span} */ ([0, Infinity]);

/** @param {Beat[]} beats */
export const timesOf = (beats) => beats.map((beat) => beat.t);
/** @param {number} t */
const rounded = (t) => Math.round(t * 1e4) / 1e4;

/** Each beat's place in its bar, or null if no downbeat is set. @param {Beat[]} beats */
export function placesOf(beats) {
  let anchor = beats.findIndex((beat) => beat.bar);
  if (anchor < 0) return null;
  return beats.map((beat, at) => {
    if (beat.bar) anchor = at;
    const length = beats[anchor].bar ?? 4;
    return ((((at - anchor) % length) + length) % length) + 1;
  });
}

/** The fewest anchors that give those places. @param {number[]} times @param {number[] | null} places */
function anchored(times, places) {
  /** @type {Beat[]} */
  const beats = times.map((t) => ({ t }));
  const starts = (places ?? []).flatMap((place, at) => (place === 1 ? [at] : []));
  let [length, anchor] = [0, 0];
  starts.forEach((at, number) => {
    const isLast = number === starts.length - 1;
    const rest = beats.length - at;
    const upbeat = number ? 0 : (places?.[at - 1] ?? 0);
    const own = isLast ? Math.max(length || upbeat || 4, rest) : starts[number + 1] - at;
    if (own !== length || (at - anchor) % length) [beats[at].bar, length, anchor] = [own, own, at];
  });
  return beats;
}

/** @param {Content} content @returns {Grid} */
export function fromContent({ times_s, bar_positions, tags, layers }) {
  const layer = (/** @type {string} */ name) => layers.find((l) => l.name === name)?.times_s ?? [];
  const beats = anchored(times_s, bar_positions);
  for (const t of layer("subdivision")) {
    const beat = beats[firstFrom(times_s, t) - 1];
    if (beat) beat.parts = (beat.parts ?? 1) + 1;
  }
  return { beats, tags, groups: layer("group"), phrases: layer("phrase") };
}

/** @param {Beat[]} beats */
export const subdivisionsOf = (beats) =>
  beats
    .slice(0, -1)
    .flatMap(({ t, parts = 1 }, at) =>
      Array.from({ length: parts - 1 }, (_, k) =>
        rounded(t + ((k + 1) * (beats[at + 1].t - t)) / parts),
      ),
    );

/** @param {Grid} grid @returns {Content} */
export function toContent({ beats, groups, phrases, tags }) {
  const layers = [
    { name: "subdivision", times_s: subdivisionsOf(beats) },
    { name: "group", times_s: groups },
    { name: "phrase", times_s: phrases },
  ].filter((layer) => layer.times_s.length);
  return { times_s: timesOf(beats), bar_positions: placesOf(beats), tags, layers };
}

/**
 * Other beats within the span. Bars that the person set move to the nearest new beat, and the
 * bars after the span stay as they were.
 * @param {Grid} grid @param {Span} span @param {Beat[]} fresh
 */
export function replaced(grid, span, fresh) {
  const places = placesOf(grid.beats);
  const old = grid.beats.map((beat) => ({ ...beat }));
  const lengthAt = (/** @type {number} */ at) =>
    (old.findLast((beat, i) => beat.bar && i <= at) ?? old.find((beat) => beat.bar))?.bar;
  const resumes = old.findIndex((beat, at) => beat.t > span[1] && places?.[at] === 1);
  if (resumes >= 0) old[resumes].bar = lengthAt(resumes);
  const [before, after] = [old.filter((b) => b.t < span[0]), old.filter((b) => b.t > span[1])];
  const [low, high] = [before.at(-1)?.t ?? -1, after[0]?.t ?? Infinity];
  const inside = fresh
    .filter((beat) => beat.t >= low + MIN_GAP && beat.t <= high - MIN_GAP)
    .map((beat) => ({ ...beat, t: rounded(beat.t) }));
  const gone = old.filter((beat) => isWithin(beat.t, span) && beat.bar);
  const needsOne = ![...before, ...inside].some((beat) => beat.bar);
  const chosen = gone.filter((beat) => beat.chosen);
  for (const { t, bar, chosen: own } of chosen.length || !needsOne ? chosen : gone.slice(0, 1)) {
    Object.assign(inside[nearest(timesOf(inside), t)] ?? {}, { bar, chosen: own });
  }
  return { ...grid, beats: [...before, ...inside, ...after] };
}

/**
 * With the server's new beats for a span. Its bars are taken unless the person has set any.
 * @param {Grid} grid @param {Span} span @param {Pick<Content, "times_s" | "bar_positions">} found
 */
export function retracked(grid, span, found) {
  const pins = new Set(timesOf(grid.beats.filter((beat) => beat.pinned)));
  const places = grid.beats.some((beat) => beat.chosen) ? null : found.bar_positions;
  const [first, end] = [
    firstFrom(found.times_s, span[0]),
    firstFrom(found.times_s, span[1] + 1e-6),
  ];
  const fresh = anchored(found.times_s.slice(first, end), places && places.slice(first, end));
  return replaced(
    grid,
    span,
    fresh.map((beat) => ({ ...beat, pinned: pins.has(beat.t) })),
  );
}

/** @param {Grid} grid @param {number} at @param {Partial<Beat>} change */
export const changed = (grid, at, change) => ({
  ...grid,
  beats: grid.beats.with(at, { ...grid.beats[at], ...change }),
});

/** A beat stays between its neighbours. @param {Grid} grid @param {number} at @param {number} t @param {number} end */
export function moved(grid, at, t, end) {
  const [before, after] = [
    grid.beats[at - 1]?.t ?? -MIN_GAP,
    grid.beats[at + 1]?.t ?? end + MIN_GAP,
  ];
  const [low, high] = [before + MIN_GAP + 1e-3, after - MIN_GAP - 1e-3];
  return low > high
    ? grid
    : changed(grid, at, { t: rounded(Math.max(low, Math.min(high, t))), pinned: true });
}

/** A beat that is too near gives way. @param {Grid} grid @param {number} t */
export function added(grid, t) {
  const near = grid.beats.filter((beat) => Math.abs(beat.t - t) <= MIN_GAP);
  const beats = [
    ...grid.beats.filter((beat) => !near.includes(beat)),
    { ...near[0], t: rounded(t), pinned: true },
  ];
  return { ...grid, beats: beats.sort((a, b) => a.t - b.t) };
}

/** @param {Grid} grid @param {Span} span */
export function removed(grid, span) {
  const gone = grid.beats.filter((beat) => isWithin(beat.t, span));
  // One beat less in a bar is a correction of the count, so later bars move with it.
  if (gone.length === 1 && !gone[0].bar)
    return { ...grid, beats: grid.beats.filter((b) => b !== gone[0]) };
  return replaced(grid, span, []);
}

/** The moments halfway from each beat of the span to the next. @param {Grid} grid @param {Span} span */
function offbeats({ beats }, span) {
  const longest = REST * medianInterval(timesOf(beats));
  return beats.slice(1).flatMap(({ t }, at) => {
    const [gap, middle] = [t - beats[at].t, (t + beats[at].t) / 2];
    return isWithin(middle, span) && gap >= 2 * MIN_GAP && gap <= longest ? [{ t: middle }] : [];
  });
}

/** @param {Grid} grid @param {Span} span */
const bare = (grid, span) => grid.beats.filter((b) => isWithin(b.t, span)).map(({ t }) => ({ t }));

/** @param {Grid} grid @param {Span} span */
export const doubled = (grid, span) =>
  replaced(
    grid,
    span,
    [...bare(grid, span), ...offbeats(grid, span)].sort((a, b) => a.t - b.t),
  );

/** Every other beat, of which the one nearest to `kept` is one. @param {Grid} grid @param {Span} span @param {number} kept */
export function halved(grid, span, kept) {
  const beats = bare(grid, span);
  const parity = nearest(timesOf(beats), kept) % 2;
  return replaced(
    grid,
    span,
    beats.filter((_, at) => at % 2 === parity),
  );
}

/** @param {Grid} grid @param {Span} span */
export const shifted = (grid, span) => replaced(grid, span, offbeats(grid, span));

/**
 * Bars of that length, with a downbeat on beat `at`. They hold throughout the span, or from
 * there on if the person has set earlier ones.
 * @param {Grid} grid @param {Span} span @param {number} at @param {number} length
 */
export function barred(grid, span, at, length) {
  const { t } = grid.beats[at];
  const hasEarlier = grid.beats.some((beat) => beat.chosen && beat.t < t - length);
  const inside = grid.beats.filter((beat) => isWithin(beat.t, span));
  const cleared = /** @type {Span} */ ([hasEarlier && span === WHOLE ? t : span[0], span[1]]);
  const kept = replaced(grid, span, inside).beats;
  const beats = kept.map((b) =>
    isWithin(b.t, cleared) ? { ...b, bar: undefined, chosen: false } : b,
  );
  // Within a selection the count starts at its first downbeat.
  const back = span === WHOLE ? 0 : Math.max(0, inside.indexOf(grid.beats[at]));
  const anchor = nearest(timesOf(beats), t) - back + (back % length);
  return changed({ ...grid, beats }, anchor, { bar: length, chosen: true });
}

/** @param {Grid} grid @param {Span} span @param {number} parts */
export const divided = (grid, span, parts) => ({
  ...grid,
  beats: grid.beats.map((b) => (isWithin(b.t, span) ? { ...b, parts } : b)),
});

/** @param {Grid} grid @param {"groups" | "phrases"} layer @param {number} t */
export function marked(grid, layer, t) {
  const at = nearest(grid[layer], t, MIN_GAP);
  const times =
    at < 0 ? [...grid[layer], rounded(t)].sort((a, b) => a - b) : grid[layer].toSpliced(at, 1);
  return { ...grid, [layer]: times };
}

/** @param {Grid} grid @param {string} tag */
export const tagged = (grid, tag) => ({
  ...grid,
  tags: grid.tags.includes(tag) ? grid.tags.filter((t) => t !== tag) : [...grid.tags, tag],
});
