// Unlocking this browser, and the keys that others hold.
// A link's token is in its fragment, which is never sent to a server. The page swaps it for a key that lasts.

import { change, dropKey, get, getAll, keepKey, ownKey, unlocked } from "./api.js";
import { $, buttonFor, facts, list, row, show, span } from "./dom.js";
import { ask, reported } from "./messages.js";
import { showLink } from "./show-link.js";

const pathOf = (name) => `v1/keys/${encodeURIComponent(name)}`;
const keyWorks = () => get("v1/keys", { limit: 1 }).then(Boolean, () => false);

async function addKey(kind) {
  const name = `${kind}-${new Date().toISOString().slice(0, 10)}-${Math.random().toString(36).slice(2, 6)}`;
  return { name, key: (await change("POST", "v1/keys", { name, scope: "admin" })).key };
}

export const unlockByLink = reported(async () => {
  const { token, once } = Object.fromEntries(new URLSearchParams(location.hash.slice(1)));
  if (!token) return;
  history.replaceState(null, "", location.pathname);
  if (unlocked()) await keyWorks(); // a key that has been removed is dropped by any call
  if (unlocked()) return;
  keepKey(null, token);
  if (!(await keyWorks())) {
    dropKey();
    throw new Error("That link is no longer valid.");
  }
  const { name, key } = await addKey("browser").catch((error) => {
    throw new Error(`This browser is unlocked only until the daemon restarts: ${error.message}`);
  });
  keepKey(name, key);
  if (once) await change("DELETE", pathOf(once));
});

const remove = (name, isOwn) =>
  reported(async () => {
    const loss = isOwn
      ? "You will need a new link to unlock it again."
      : "Whatever uses this key is locked out at once.";
    if (!(await ask(isOwn ? "Lock this browser?" : `Remove ${name}?`, loss, isOwn ? "Lock" : "Remove"))) return;
    await change("DELETE", pathOf(name));
    return isOwn ? location.reload() : `Removed ${name}.`; // what was private leaves the page too
  });

function keyRow({ name, scope, graph }) {
  const isOwn = name === ownKey()?.name;
  const about = [
    span("name", name),
    facts(isOwn && span("good", "this browser"), `scope: ${scope}`, graph && `graph: ${graph}`),
  ];
  return row(name, about, buttonFor(name, isOwn ? "Lock" : "Remove", remove(name, isOwn)));
}

export async function refreshKeys() {
  show($("key-list"), list((await getAll("v1/keys")).map(keyRow), "No keys."));
}

$("add-browser").onclick = reported(async () => {
  const { name, key } = await addKey("link");
  const isLocal = /^(127\.|localhost$|\[::1\]$)/.test(location.hostname);
  showLink(
    "Unlock another browser",
    `${location.origin}${location.pathname}#${new URLSearchParams({ token: key, once: name })}`,
    [
      "Open this link in the other browser. It works once, and whoever opens it controls this peer.",
      isLocal &&
        "Its address leads here only on this machine. For a phone, put in the address at which the phone reaches this page.",
    ],
  );
});
