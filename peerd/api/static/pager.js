// A live list, one page at a time, so that a refresh costs the same however long the list is.

import { announce, get } from "./api.js";
import { button, div, span } from "./dom.js";

export class Pager {
  #limit;
  #cursors = []; // of the pages after the first, up to the one that is shown
  #next = null;

  constructor(limit) {
    this.#limit = limit;
  }

  async load(path, parameters = {}) {
    const after = this.#cursors.at(-1);
    const page = await get(path, { ...parameters, limit: this.#limit, after });
    if (after === this.#cursors.at(-1)) {
      this.#next = page.next;
      if (page.items.length || !after) return page;
      this.#cursors.pop(); // the list has shrunk
    }
    return this.load(path, parameters);
  }

  rewind() {
    this.#turnTo([]);
  }

  controls() {
    const cursors = this.#cursors;
    if (!cursors.length && !this.#next) return null;
    const turn = (label, to) => button(label, to && (() => this.#turnTo(to)), { "aria-disabled": !to && "true" });
    return div(
      "pager",
      turn("Previous", cursors.length ? cursors.slice(0, -1) : null),
      span("muted", `Page ${cursors.length + 1}`),
      turn("Next", this.#next && [...cursors, this.#next]),
    );
  }

  #turnTo(cursors) {
    this.#cursors = cursors;
    announce();
  }
}
