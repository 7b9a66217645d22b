// Calling the daemon. The token arrives in the link's fragment, which is never sent to a server.

export const changes = new EventTarget();
export const announce = () => changes.dispatchEvent(new Event("change"));
export const unlocked = () => sessionStorage.getItem("token") !== null;

export function adoptToken() {
  const token = new URLSearchParams(location.hash.slice(1)).get("token");
  if (token) {
    sessionStorage.setItem("token", token);
    history.replaceState(null, "", location.pathname);
  }
}

async function send(method, path, body) {
  const headers = unlocked() ? { Authorization: `Bearer ${sessionStorage.getItem("token")}` } : {};
  const response = await fetch(path, { method, headers, body: body && JSON.stringify(body) }).catch(() => {
    throw new Error("The daemon is not answering.");
  });
  if (response.status === 401) sessionStorage.removeItem("token"); // the daemon has restarted
  if (!response.ok) throw new Error((await response.json()).detail);
  return response;
}

export const get = async (path) => (await send("GET", path)).json();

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
    await new Promise((resume) => setTimeout(resume, 2000));
  }
}
