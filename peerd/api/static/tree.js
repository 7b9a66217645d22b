// One peer's folder as a tree. A folder is asked for when it is first opened.

import { get } from "./api.js";
import { button, element, focusOn, span } from "./dom.js";
import { counted, naturally, prose } from "./words.js";

const SHOWN_AT_ONCE = 200;
const SORTED_AT_ONCE = 20_000; // a peer sends its entries in byte order, so they are read ahead

const foldersFirst = (a, b) => (b.kind === "folder") - (a.kind === "folder") || naturally(a.name, b.name);

export class Tree {
  levels = new Map(); // by path: each folder that has been opened
  #opened = new Set();
  #redraw;

  constructor(peer, top, redraw) {
    Object.assign(this, { peer, top });
    this.#redraw = redraw;
    this.#open(top);
  }

  // `rowOf` draws an entry, given its depth.
  list(rowOf, path = this.top, depth = 1) {
    const level = this.levels.get(path);
    const { entries, shown, loading, error, next, hidden } = level;
    const showMore = async ({ target }) => {
      const last = target.parentNode.previousSibling;
      if (!error) level.shown += SHOWN_AT_ONCE;
      if (error || (next && level.shown > entries.length)) await this.#load(level);
      this.#redraw();
      if (last?.nextSibling) focusOn(last.nextSibling);
    };
    const remark = (...content) => element("li", { class: "muted" }, content);
    return element(
      "ul",
      { class: "rows tree", "aria-busy": loading && "true" },
      level.hidesFolders && remark("This peer hides its folders, so its files are listed by name alone."),
      entries
        .slice(0, shown)
        .map((entry) => [
          rowOf(entry, depth),
          entry.kind === "folder" &&
            this.#opened.has(entry.path) &&
            element("li", { key: `in ${entry.path}` }, this.list(rowOf, entry.path, depth + 1)),
        ]),
      error && remark(element("span", { class: "bad", role: "alert" }, prose(error))),
      (next || error || loading || entries.length > shown) &&
        element(
          "li",
          { key: "more" },
          button(loading ? "Loading…" : error ? "Try again" : "Show more", loading ? null : showMore, {
            key: "more",
            class: "link",
          }),
        ),
      hidden > 0 && remark(`Filters hid ${counted(hidden, "file")}.`),
      !(entries.length || next || error || loading || hidden) && remark("Nothing is shared here."),
    );
  }

  opener({ name, path }) {
    const toggle = () => {
      if (!this.#opened.delete(path)) this.#open(path);
      this.#redraw();
    };
    return button(span("name folder", name), toggle, {
      key: "open",
      class: "opener",
      "aria-expanded": String(this.#opened.has(path)),
    });
  }

  #open(path) {
    this.#opened.add(path);
    if (this.levels.has(path)) return;
    this.levels.set(path, { path, entries: [], shown: SHOWN_AT_ONCE, next: null, hidden: 0 });
    this.#load(this.levels.get(path)).then(this.#redraw);
  }

  async #load(level) {
    const added = [];
    Object.assign(level, { loading: true, error: null });
    try {
      for (let pages = SORTED_AT_ONCE / 1000; pages > 0; pages = level.next ? pages - 1 : 0) {
        const page = await get(`v1/peers/${encodeURIComponent(this.peer)}/files`, {
          folder: level.path,
          after: level.next,
        });
        added.push(...page.items);
        Object.assign(level, {
          next: page.next,
          hidden: level.hidden + page.hidden,
          hidesFolders: page.hides_folders,
          files: page.files,
          size: page.size,
        });
      }
    } catch (error) {
      level.error = error.message;
    }
    // A folder that named itself, or one above it, as its child would be drawn without end.
    level.entries.push(
      ...added.filter(({ kind, path }) => kind === "file" || path.length > level.path.length).sort(foldersFirst),
    );
    level.loading = false;
  }
}
