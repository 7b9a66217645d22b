// Other peers' files, with a card for each folder: a search's results, or what is new.

import { button, div, element, facts, focusOn, row, show, span } from "./dom.js";
import { folderButton } from "./fetch-folder.js";
import { members } from "./members.js";
import { reported } from "./messages.js";
import { browseLink, pathLinks } from "./places.js";
import { peerButton, warningAbout } from "./reasons.js";
import { fileButton } from "./requests.js";
import { agoText, counted, folderOf, lastPart, sizeText, whom } from "./words.js";

const FOLDERS_AT_ONCE = 20;
const FILES_AT_FIRST = 5;
const FILES_AT_ONCE = 200;

function fileRow(peer, [key, file]) {
  const {
    name,
    sha256,
    size,
    providers,
    version,
    versions,
    restricted,
    added_at: addedAt,
    found_bad_by: accusers,
  } = file;
  const details = facts(
    versions > 1 &&
      (version === 1 ? span("done", `best of ${versions} versions`) : `version ${version} of ${versions}`),
    providers?.length > 1 && `${providers.length} peers`,
    restricted && "not for everyone",
    addedAt && agoText(addedAt),
    sizeText(size),
  );
  const doubt =
    accusers?.length > 0 ? `${whom(accusers)} found it bad` : file.file_score < 0.5 && "It has been found bad";
  const about = [
    div("line", element("span", { class: "name", title: `SHA-256 ${sha256}` }, name), details),
    doubt && div("reason bad", doubt),
  ];
  return row(key, about, fileButton(peer, file));
}

export class Cards {
  page = null; // the last one that was loaded
  folders = new Map();
  #shown = FOLDERS_AT_ONCE;
  #getPage;
  #redraw;

  // `getPage` takes the cursor.
  constructor(getPage, redraw) {
    this.#getPage = getPage;
    this.#redraw = redraw;
  }

  get files() {
    return [...this.folders.values()].reduce((sum, folder) => sum + folder.files.size, 0);
  }

  // The daemon asks its peers anew for each page, so a file may come twice.
  async load() {
    this.page = await this.#getPage(this.page?.next);
    for (const file of this.page.items) {
      const { peer } = file.providers?.[0] ?? file;
      const key = `${peer} ${file.folder}`;
      if (!this.folders.has(key))
        this.folders.set(key, { key, peer, path: file.folder, files: new Map(), shown: FILES_AT_FIRST });
      this.folders.get(key).files.set(`${file.sha256} ${file.name}`, file);
    }
    this.#redraw();
  }

  showIn(container) {
    const showMore = async () => {
      const first = Math.min(this.#shown, this.folders.size);
      this.#shown = first + FOLDERS_AT_ONCE;
      if (this.page.next && this.folders.size < this.#shown) await this.load();
      this.#redraw();
      focusOn(container.children[first] ?? container);
    };
    const cards = [...this.folders.values()].slice(0, this.#shown).map((folder) => this.#card(folder));
    show(
      container,
      cards,
      (this.folders.size > this.#shown || this.page.next) &&
        div("pager", button("Show more results", reported(showMore))),
    );
  }

  #card(folder) {
    const { key, peer, path, files } = folder;
    const size = [...files.values()].reduce((sum, file) => sum + file.size, 0);
    const score = members.get(peer)?.score;
    const about = [
      element("h3", { class: "name folder" }, browseLink(peer, path, lastPart(path) || "Files without a folder")),
      facts(
        folderOf(path) && pathLinks(peer, folderOf(path)),
        `${counted(files.size, "file")} found, ${sizeText(size)}`,
        [peerButton(peer), score !== undefined && ` scores ${score.toFixed(2)}`],
      ),
      warningAbout(peer),
    ];
    const rest = files.size - folder.shown;
    const showRest = () => {
      folder.shown += FILES_AT_ONCE;
      this.#redraw();
    };
    return element(
      "ul",
      { key, class: "rows group" },
      row("folder", about, path ? folderButton(peer, path) : null),
      [...files].slice(0, folder.shown).map((entry) => fileRow(peer, entry)),
      rest > 0 &&
        element(
          "li",
          {},
          button(`Show ${counted(Math.min(rest, FILES_AT_ONCE), "more file")}`, showRest, {
            key: "more",
            class: "link",
          }),
        ),
    );
  }
}
