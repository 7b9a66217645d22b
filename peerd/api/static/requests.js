// The buttons that ask for a download. Each then shows what has become of it.

import { change } from "./api.js";
import { buttonFor, show } from "./dom.js";
import { reported } from "./messages.js";
import { lastPart } from "./words.js";

const LABELS = { queued: "Added", running: "Added", done: "Downloaded" };
const asked = new Map(); // from a request, as JSON, to its download's {id, state}

// Only that request's buttons are drawn again, since their lists may have thousands of rows.
function remember(key, { id, state }) {
  asked.set(key, { id, state });
  for (const node of document.querySelectorAll(`[data-request="${CSS.escape(key)}"]`)) {
    show(node.parentNode, requestButton(JSON.parse(key)));
  }
}

export function noteStates(downloads) {
  const states = new Map(downloads.map(({ id, state }) => [id, state]));
  for (const [key, { id, state }] of asked) {
    if (states.has(id) && states.get(id) !== state) remember(key, { id, state: states.get(id) });
  }
}

// It must be the only child of its parent.
function requestButton(request) {
  const key = JSON.stringify(request);
  const [label, name] = request.folder ? ["Download this folder", lastPart(request.folder)] : ["Download", request.name];
  const ask = reported(async () => {
    remember(key, await change("POST", "v1/downloads", request));
    return `Added ${name} to your downloads.`;
  });
  const once = (event) => {
    if (event.detail < 2) ask(); // people double-click files
  };
  const outcome = LABELS[asked.get(key)?.state];
  return buttonFor(name, outcome ?? label, once, { key: "request", "data-request": key, class: outcome && "quiet" });
}

export const fileButton = ({ name, sha256 }) => requestButton({ name, sha256 });

// The folder is the one that this peer lists, though any provider may send its bytes.
export const folderButton = (peer, folder) => requestButton({ folder, listed_by: peer });
