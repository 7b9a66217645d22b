// Which files of a folder's tree are ticked. A tick holds for all below it, whether or not that has been listed.

export class Ticks {
  #tree;
  #ticks; // by path, for those that the user has clicked

  constructor(tree) {
    this.#tree = tree;
    this.#ticks = new Map([[tree.top, true]]);
  }

  // True, false or "mixed".
  stateOf(path) {
    if (this.#tree.levels.has(path) && this.#ticksBelow(path).length) {
      const states = new Set(this.#entriesOf(path).map((entry) => this.stateOf(entry.path)));
      return states.size === 1 ? [...states][0] : "mixed";
    }
    const parts = path.split("/");
    while (parts.length && !this.#ticks.has(parts.join("/"))) parts.pop();
    return this.#ticks.get(parts.join("/")) ?? false;
  }

  toggle(path) {
    const wanted = this.stateOf(path) !== true;
    for (const each of this.#ticksBelow(path)) this.#ticks.delete(each);
    this.#ticks.set(path, wanted);
  }

  // The topmost files and folders below `path` that are wholly ticked.
  ticked(path = this.#tree.top) {
    return this.#entriesOf(path).flatMap((entry) => {
      const state = this.stateOf(entry.path);
      return state === "mixed" ? this.ticked(entry.path) : state ? [entry] : [];
    });
  }

  #entriesOf(path) {
    return this.#tree.levels.get(path).entries;
  }

  #ticksBelow(path) {
    return [...this.#ticks.keys()].filter((each) => each.startsWith(`${path}/`));
  }
}
