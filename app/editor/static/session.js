// One track's edits: undo, the draft that outlives a closed tab, and saving.

import { json, Refusal } from "./api.js";
import { ask, notify } from "./dom.js";
import { fromContent, placesOf, subdivisionsOf, timesOf, toContent } from "./grid.js";

const MAX_UNDO = 300;
const TAB = Math.random().toString(36).slice(2);

export class Session {
  /** @type {Grid[]} */ past = [];
  /** @type {Grid[]} */ future = [];
  /** What follows from the grid, for drawing and playing. */
  derived = {
    times: [0],
    places: /** @type {number[] | null} */ (null),
    bars: [0],
    subdivisions: [0],
  };
  /** @type {Promise<unknown>} */ #saving = Promise.resolve();

  /** @param {Track} track @param {() => void} onChange */
  constructor(track, onChange) {
    this.track = track;
    this.onChange = onChange;
    this.grid = this.saved = fromContent(track.saved);
    this.key = `draft ${track.track_id} ${track.audio_hash} `;
    this.#derive();
  }

  get isDirty() {
    return this.grid !== this.saved;
  }

  /** With `merges`, it and the edit before it are one step of undo. @param {Grid} grid */
  edit(grid, merges = false) {
    if (grid === this.grid) return;
    if (!merges) this.past = [...this.past.slice(-MAX_UNDO), this.grid];
    this.future = [];
    this.#show(grid, !merges);
  }

  undo() {
    this.#step(this.past, this.future);
  }

  redo() {
    this.#step(this.future, this.past);
  }

  /** @param {Grid[]} from @param {Grid[]} to */
  #step(from, to) {
    const grid = from.pop();
    if (!grid) return;
    to.push(this.grid);
    this.#show(grid, true);
  }

  /** @param {Grid} grid @param {boolean} keeps */
  #show(grid, keeps) {
    this.grid = grid;
    this.#derive();
    if (keeps) this.keepDraft();
    this.onChange();
  }

  #derive() {
    const { beats } = this.grid;
    const places = placesOf(beats);
    let bar = 0;
    const bars = (places ?? []).map((place) => (bar += Number(place === 1)));
    this.derived = { times: timesOf(beats), places, bars, subdivisions: subdivisionsOf(beats) };
  }

  /** Each tab keeps its own draft, with the version that it started from. */
  keepDraft() {
    const draft = { at: Date.now(), version: this.track.version, grid: this.grid };
    try {
      if (this.isDirty) localStorage.setItem(this.key + TAB, JSON.stringify(draft));
      else localStorage.removeItem(this.key + TAB);
    } catch {
      notify("The browser has no room to keep a draft. Save before you leave.", true);
    }
  }

  /** Take over every draft of this track. The newest is shown, and undo reaches the others. */
  restoreDrafts() {
    const keys = Object.keys(localStorage).filter((key) => key.startsWith(this.key));
    const drafts = keys.map((key) => JSON.parse(localStorage[key])).sort((a, b) => a.at - b.at);
    for (const key of keys) localStorage.removeItem(key);
    for (const draft of drafts) {
      this.track.version = draft.version;
      this.edit(draft.grid);
    }
    if (drafts.length) notify("Your unsaved changes are back. Undo leaves them.");
  }

  /** Resolves to whether it was saved. Saves take turns. @returns {Promise<boolean>} */
  save() {
    const saving = this.#saving.then(() => this.#save());
    this.#saving = saving.catch(() => {});
    return saving;
  }

  /** @returns {Promise<boolean>} */
  async #save() {
    const { grid, track } = this;
    const { version, audio_hash } = track;
    try {
      await json(`/${track.track_id}/correction`, "PUT", {
        version,
        audio_hash,
        ...toContent(grid),
      });
    } catch (error) {
      if (error instanceof Refusal && error.status === 409) return this.#settle(error.message);
      throw error;
    }
    await this.#reload(grid);
    return true;
  }

  /** @param {string} reason */
  async #settle(reason) {
    const text = `${reason} If you save yours, the other stays among the track's versions.`;
    const answer = await ask("Save over it?", text, ["Cancel", "Show the other", "Save mine"]);
    if (answer === "Save mine") {
      Object.assign(this.track, await json(`/${this.track.track_id}`));
      return this.#save();
    }
    if (answer === "Show the other") {
      await this.#reload();
      this.edit(this.saved);
      notify("Undo brings yours back.");
    }
    return false;
  }

  async withdraw() {
    await json(`/${this.track.track_id}/correction`, "DELETE");
    await this.#reload();
    this.edit(this.saved);
  }

  /** @param {Grid} [justSaved] */
  async #reload(justSaved) {
    Object.assign(this.track, await json(`/${this.track.track_id}`));
    this.saved = justSaved ?? fromContent(this.track.saved);
    this.keepDraft();
    this.onChange();
  }
}
