// Calling the daemon. The token arrives in the link's fragment, which is never sent to a server.

const RECONNECT_MS = 2000;

export class Unreachable extends Error {
  message = "The daemon is not answering.";
}

export const changes = new EventTarget();
export const announce = () => changes.dispatchEvent(new Event("change"));
export const unlocked = () => sessionStorage.getItem("token") !== null;
export const sleep = (ms) => new Promise((resume) => setTimeout(resume, ms));

export function adoptToken() {
  const token = new URLSearchParams(location.hash.slice(1)).get("token");
  if (token) {
    sessionStorage.setItem("token", token);
    history.replaceState(null, "", location.pathname);
  }
}

async function send(method, path, body) {
  const token = sessionStorage.getItem("token");
  const headers = token ? { Authorization: `Bearer ${token}` } : {};
  const response = await fetch(path, { method, headers, body: body && JSON.stringify(body) }).catch(() => {
    throw new Unreachable();
  });
  // The daemon has restarted, and has a new token.
  if (response.status === 401 && token === sessionStorage.getItem("token")) sessionStorage.removeItem("token");
  if (response.ok) return response;
  const problem = await response.json().catch(() => null);
  throw problem ? new Error(problem.detail) : new Unreachable(); // then it was a proxy that answered
}

// Empty parameters are left out.
export async function get(path, parameters = {}) {
  const query = new URLSearchParams(Object.entries(parameters).filter(([, value]) => (value ?? "") !== ""));
  return (await send("GET", query.size ? `${path}?${query}` : path)).json();
}

export async function change(method, path, body) {
  const result = await (await send(method, path, body)).json();
  announce();
  return result;
}

// EventSource cannot send a token, so the stream is read by hand. What an event says does not matter here.
export async function listen() {
  for (;;) {
    try {
      const reader = unlocked() && (await send("GET", "v1/events")).body.getReader();
      while (reader && !(await reader.read()).done) announce();
    } catch {
      // The regular refresh reports a daemon that is away.
    }
    await sleep(RECONNECT_MS);
  }
}
