// Calling the daemon. Paths are relative, so that the page also works under a proxy's sub-path.

const RECONNECT_MS = 2000;
const STORED_AS = `key at ${location.pathname}`; // one proxy may serve several peers

export class Unreachable extends Error {
  message = "The daemon is not answering.";
}

// "change": something may be new. "action": the user has changed something, by the route in `detail`.
export const changes = new EventTarget();
export const announce = () => changes.dispatchEvent(new Event("change"));
export const sleep = (ms) => new Promise((resume) => setTimeout(resume, ms));

// This browser's API key, as {name, key}.
export const ownKey = () => JSON.parse(localStorage.getItem(STORED_AS));
export const keepKey = (name, key) => localStorage.setItem(STORED_AS, JSON.stringify({ name, key }));
export const dropKey = () => localStorage.removeItem(STORED_AS);
export const unlocked = () => ownKey() !== null;

async function send(method, path, { body, signal } = {}) {
  const key = ownKey()?.key;
  const headers = key ? { Authorization: `Bearer ${key}` } : {};
  const response = await fetch(path, { method, headers, signal, body: body && JSON.stringify(body) }).catch(() => {
    throw new Unreachable();
  });
  if (response.ok) return response;
  const problem = await response.json().catch(() => null);
  if (!problem) throw new Unreachable(); // it was a proxy that answered
  if (response.status === 401 && key === ownKey()?.key) dropKey();
  throw new Error(problem.detail);
}

// Empty parameters are left out.
export function withQuery(path, parameters) {
  const query = new URLSearchParams(Object.entries(parameters).filter(([, value]) => (value ?? "") !== ""));
  return query.size ? `${path}?${query}` : path;
}

export const get = async (path, parameters = {}) => (await send("GET", withQuery(path, parameters))).json();

export async function getAll(path, parameters = {}) {
  const items = [];
  for (let page; page?.next !== null; items.push(...page.items))
    page = await get(path, { ...parameters, after: page?.next });
  return items;
}

export async function change(method, path, body) {
  const result = await (await send(method, path, { body })).json();
  changes.dispatchEvent(new CustomEvent("action", { detail: path }));
  announce();
  return result;
}

// EventSource cannot send a key, so the stream is read by hand. What an event says does not matter here.
// A hidden tab hangs up, since a browser opens only six connections to one host.
export async function listen() {
  let stream;
  document.addEventListener("visibilitychange", () => stream.abort());
  for (;;) {
    stream = new AbortController();
    try {
      const reader =
        unlocked() && !document.hidden && (await send("GET", "v1/events", { signal: stream.signal })).body.getReader();
      while (reader && !(await reader.read()).done) announce();
    } catch {
      // The regular refresh reports a daemon that is away.
    }
    await sleep(RECONNECT_MS);
  }
}
