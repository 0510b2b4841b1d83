// Shows the view that the address names.

import { make } from "./dom.js";
import { showLibrary } from "./library.js";
import { showTrack } from "./track.js";

const main = /** @type {HTMLElement} */ (document.querySelector("main"));
let leaving = new AbortController();

async function route() {
  leaving.abort();
  const { signal } = (leaving = new AbortController());
  const id = location.hash.match(/^#\/track\/(\w+)$/)?.[1];
  try {
    await (id ? showTrack(main, id, signal) : showLibrary(main, signal));
  } catch (error) {
    const back = make("a", { href: "#/" }, "Back to the library");
    const text = error instanceof Error ? error.message : `${error}`;
    if (!signal.aborted) main.replaceChildren(make("p", { className: "empty" }, text, " ", back));
  }
}

addEventListener("hashchange", route);
route();
