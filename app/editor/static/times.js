// Searching sorted lists of times.

/** The index of the first time at or after `t`. @param {number[]} times @param {number} t */
export function firstFrom(times, t) {
  let [low, high] = [0, times.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (times[middle] < t) low = middle + 1;
    else high = middle;
  }
  return low;
}

/** The index of the nearest time, or -1 if none is so near. @param {number[]} times @param {number} t */
export function nearest(times, t, within = Infinity) {
  const after = Math.min(firstFrom(times, t), times.length - 1);
  const best = after > 0 && t - times[after - 1] < times[after] - t ? after - 1 : after;
  return best >= 0 && Math.abs(times[best] - t) <= within ? best : -1;
}

/** @param {number} t @param {Span} span */
export const isWithin = (t, [start, end]) => t >= start && t <= end;

/** @param {number} value @param {number} low @param {number} high */
export const clamp = (value, low, high) => Math.max(low, Math.min(high, value));

/** The intervals between neighbours, shortest first. @param {number[]} times */
export const sortedIntervals = (times) =>
  times
    .slice(1)
    .map((t, at) => t - times[at])
    .sort((a, b) => a - b);

/** NaN for fewer than two times. @param {number[]} times */
export function medianInterval(times) {
  const gaps = sortedIntervals(times);
  return gaps[gaps.length >> 1] ?? NaN;
}
