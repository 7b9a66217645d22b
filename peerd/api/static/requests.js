// The buttons that ask for a download. Each then shows what has become of it.

import { change } from "./api.js";
import { buttonFor } from "./dom.js";
import { reported } from "./messages.js";
import { lastPart } from "./words.js";

const LABELS = { queued: "Added", running: "Added", done: "Downloaded" };
const asked = new Map(); // from a request, as JSON, to its download's {id, state}

// Its "change" tells the lists with such buttons to draw them again.
export const requests = new EventTarget();

function remember(key, { id, state }) {
  asked.set(key, { id, state });
  requests.dispatchEvent(new Event("change"));
}

export function noteStates(downloads) {
  const states = new Map(downloads.map(({ id, state }) => [id, state]));
  for (const [key, { id, state }] of asked) {
    if (states.has(id) && states.get(id) !== state) remember(key, { id, state: states.get(id) });
  }
}

function requestButton(label, name, request, kind) {
  const key = JSON.stringify(request);
  const ask = reported(async () => {
    remember(key, await change("POST", "v1/downloads", request));
    return `Added ${name} to your downloads.`;
  });
  const outcome = LABELS[asked.get(key)?.state];
  const once = (event) => event.detail < 2 && ask(); // people double-click files
  return buttonFor(name, outcome ?? label, once, { key: "request", class: outcome ? "quiet" : kind });
}

export const fileButton = ({ name, sha256 }) => requestButton("Download", name, { name, sha256 }, "");

// The folder is the one that this peer lists, though any provider may send its bytes.
export const folderButton = (peer, folder, kind = "primary") =>
  requestButton("Download this folder", lastPart(folder), { folder, listed_by: peer }, kind);
