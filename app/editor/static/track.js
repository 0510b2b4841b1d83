// The track view: its header, toolbar, timeline and status line.

import { actionsOf, keyOf } from "./actions.js";
import { json } from "./api.js";
import { chooseTags, chooseVersion, showKeys } from "./dialogs.js";
import { ask, clock, complain, isTyping, keyCap, make, nameOf, notify } from "./dom.js";
import { Editor } from "./editor.js";
import { Layout } from "./layout.js";
import { listQuery } from "./library.js";
import { Painter } from "./painter.js";
import { listen } from "./pointer.js";
import { medianInterval, sortedIntervals } from "./times.js";

/** @param {Action} action */
const perform = (action) => Promise.resolve().then(action.run).catch(complain);

/** @param {HTMLElement} main @param {string} id @param {AbortSignal} signal Aborted on leaving. */
export async function showTrack(main, id, signal) {
  main.replaceChildren(make("p", { className: "empty" }, "Opening…"));
  /** @type {[Track, Sound]} */
  const [track, sound] = await Promise.all([json(`/${id}`), json(`/${id}/sound`)]);
  if (signal.aborted) return;
  let frame = 0;
  const redraw = () => (frame ||= signal.aborted ? 0 : requestAnimationFrame(render));
  const editor = new Editor(track, sound, redraw);
  const { session, player } = editor;
  const following = async () => (await json(`/${id}/next?${listQuery()}`)).track_id;

  async function goOn() {
    const next = await following();
    if (!next) notify("That was the last track of this list.");
    location.hash = next ? `#/track/${next}` : "#/";
  }

  /** @param {() => unknown} leave */
  const afterAsking = (leave) => async () => {
    const text =
      "Your changes are not in the store yet. A draft stays in this browser until you save.";
    const answer =
      session.isDirty && (await ask("Save first?", text, ["Save", "Keep as a draft", "Cancel"]));
    if (
      !session.isDirty ||
      answer === "Keep as a draft" ||
      (answer === "Save" && (await session.save()))
    )
      await leave();
  };

  /** @type {Record<string, Action[]>} */
  const actions = actionsOf(editor, {
    accept: async () => {
      editor.endTaps();
      if (editor.lane >= 0) {
        const text = `You hear ${track.lanes[editor.lane].name}, not your own beats.`;
        const answer = await ask("Accept which beats?", text, ["Those I hear", "Mine", "Cancel"]);
        if (answer === "Those I hear") editor.take(editor.lane);
        else if (answer !== "Mine") return;
      }
      if (await session.save()) await goOn();
    },
    skip: afterAsking(goOn),
    leave: afterAsking(() => (location.hash = "#/")),
    tag: () => chooseTags(session),
    versions: () => chooseVersion(session),
    help: () => showKeys(actions),
  });
  const every = Object.values(actions).flat();
  const buttons = new Map(
    every
      .filter((action) => action.button)
      .map((action) => {
        const button = make(
          "button",
          { title: action.label, onclick: () => perform(action) },
          `${action.button}`,
        );
        // A button that kept the focus would take the next Space or Enter for itself.
        button.onmousedown = (event) => event.preventDefault();
        if (!action.button?.startsWith(action.keys[0] + "/")) button.append(keyCap(action.keys[0]));
        return [action, button];
      }),
  );
  const group = (/** @type {Action[]} */ own) =>
    make("div", {}, ...own.flatMap((action) => buttons.get(action) ?? []));
  const [facts, state, hint, position] = ["facts", "state", "hint", "position"].map((id) =>
    make("span", { id }),
  );
  const canvas = make("canvas", { ariaLabel: "The timeline", role: "img" });
  const title = make(
    "div",
    { className: "title" },
    make("h1", { title: track.path }, nameOf(track)),
    facts,
  );
  const { Listen, Track, Bars, Beats, Finish } = actions;
  main.replaceChildren(
    make("header", {}, group(Finish.slice(0, 1)), title, state, group(Finish.slice(1))),
    make("nav", { ariaLabel: "Tools" }, ...[Listen, Track, Bars, Beats].map(group)),
    make("div", { className: "timeline" }, canvas),
    make("footer", {}, position, hint),
  );
  document.title = `${nameOf(track)} – beatquorum`;

  const layoutNow = () => new Layout(editor, canvas.clientWidth, canvas.clientHeight);
  /** @type {Grid | null} */
  let described = null;
  let wasInView = true;
  /** @type {Promise<void> | undefined} */
  let onsetsAsked;

  function render() {
    const [[start, end], at] = [editor.view, player.position];
    if (player.isPlaying && wasInView && (at > end || at < start))
      editor.show(at - 0.05 * (end - start));
    wasInView = at >= editor.view[0] && at <= editor.view[1];
    frame = 0;
    const [width, height] = [canvas.clientWidth, canvas.clientHeight].map((n) =>
      Math.round(n * devicePixelRatio),
    );
    if (canvas.width !== width || canvas.height !== height)
      Object.assign(canvas, { width, height });
    const pen = /** @type {CanvasRenderingContext2D} */ (canvas.getContext("2d"));
    pen.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
    new Painter(pen, layoutNow()).paint();
    for (const [action, button] of buttons) {
      if (action.isOn) button.ariaPressed = `${action.isOn()}`;
      button.disabled = action.isOff?.() ?? false;
    }
    if (described !== editor.grid) facts.replaceChildren(...factsOf(editor));
    described = editor.grid;
    state.className = session.isDirty ? "unsaved" : "";
    state.textContent = session.isDirty
      ? "Not saved"
      : track.selected === "corrected"
        ? `Saved, version ${track.version}`
        : "Automatic";
    position.textContent = `${clock(at, 2)} / ${clock(track.duration_s)}${player.speed < 1 ? ` at ${player.speed}×` : ""}`;
    hint.textContent = hintOf(editor);
    canvas.ariaBusy = `${editor.tiles.requests > 0}`;
    // Finding them would hold up the first picture.
    if (!editor.tiles.requests) onsetsAsked ??= editor.loadOnsets().catch(complain);
    Object.assign(canvas.dataset, {
      start: editor.view[0],
      end: editor.view[1],
      onsets: editor.onsets.length,
    });
    if (player.isPlaying) redraw();
  }

  addEventListener(
    "keydown",
    (event) => {
      const key = keyOf(event);
      const isForButton =
        event.target instanceof HTMLButtonElement && (key === "Space" || key === "Enter");
      const action =
        !isTyping(event) && !isForButton && every.find(({ keys }) => keys.includes(key));
      if (!action) return;
      event.preventDefault();
      if (!event.repeat || actions.Move.includes(action) || ",.ZY".includes(key)) perform(action);
    },
    { signal },
  );
  addEventListener("beforeunload", (event) => session.isDirty && event.preventDefault(), {
    signal,
  });
  // Only what is unsaved is kept: another tab may have taken this one's draft over meanwhile.
  addEventListener("pagehide", () => session.keepDraft(), { signal });
  matchMedia("(prefers-color-scheme: dark)").addEventListener("change", redraw, { signal });
  const observer = new ResizeObserver(redraw);
  observer.observe(canvas);
  signal.onabort = () => {
    editor.endTaps();
    session.keepDraft();
    player.close();
    observer.disconnect();
    cancelAnimationFrame(frame);
  };
  listen(canvas, layoutNow);
  session.restoreDrafts();
  if (track.warning) notify(track.warning);
  if (track.version && track.selected !== "corrected")
    notify("Your correction is of the audio that this file held before. E brings it back.");
}

/** @param {Editor} editor */
function factsOf({ track, times, grid, session }) {
  const bpm = (!session.isDirty && track.bpm) || 60 / medianInterval(times);
  const facts = [
    times.length > 1 ? `${bpm.toFixed(1)} BPM` : "no beat",
    `${times.length} beats`,
    !session.isDirty && track.alternative_bpm !== null && `or ${track.alternative_bpm.toFixed(0)} BPM?`,
    track.mma_bits !== null && `agreement ${track.mma_bits.toFixed(2)} bits`,
    track.selected !== "corrected" &&
      track.confidence !== null &&
      `confidence ${track.confidence.toFixed(2)}`,
    ...grid.tags,
  ];
  const badge = track.difficulty
    ? [make("b", { className: `badge ${track.difficulty}` }, track.difficulty)]
    : [];
  return [...badge, facts.filter(Boolean).join(" · ")];
}

/** The typical interval between neighbours, as tracker/given.py has it. @param {number[]} pins */
function periodOf(pins) {
  const gaps = sortedIntervals(pins);
  const near = gaps.filter((gap) => gap <= 2.2 && gap < 1.7 * gaps[0]);
  return (near[(near.length - 1) >> 1] + near[near.length >> 1]) / 2;
}

/** What is worth doing next. @param {Editor} editor */
function hintOf({ track, lane, selection, grid, taps, isTracking }) {
  const pins = grid.beats.filter((beat) => beat.pinned).map((beat) => beat.t);
  if (isTracking) return "Tracking…";
  if (taps.length) return `${taps.length} taps. Stop tapping to use them.`;
  if (lane >= 0)
    return `You hear ${track.lanes[lane].name}. M takes its beats, ↓ and ↑ change member, Esc returns to yours.`;
  if (selection)
    return `${clock(selection[0], 1)} to ${clock(selection[1], 1)} selected. Edits apply to it alone. L loops, R re-tracks, Esc clears.`;
  if (pins.length) {
    const period = periodOf(pins);
    const tempo = period ? `, at ${(60 / period).toFixed(0)} BPM` : "";
    return `${pins.length} pinned${tempo}. R re-tracks from the first, Shift+R the whole track. P unpins a beat.`;
  }
  return "Drag a beat, double-click to add, right-click to delete. Scroll zooms, Shift+scroll pans. ↓ hears each member, J jumps to doubt.";
}
