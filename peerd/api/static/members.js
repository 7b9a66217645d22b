// What is known of each peer: its name, its role, how it is reached, and how far it is trusted.

import { changes, getAll } from "./api.js";
import { isWithheld } from "./status.js";
import { names, short } from "./words.js";

const FRESH_MS_EACH = 5; // so that a large network's lists are read less often
export const members = new Map(); // by id, the best first: its items of /v1/trust and /v1/peers as one
let freshUntil = 0;

changes.addEventListener("action", () => (freshUntil = 0));

export async function refreshMembers(status) {
  if (performance.now() < freshUntil && !isWithheld(status)) return;
  freshUntil = isWithheld(status) ? 0 : performance.now() + FRESH_MS_EACH * members.size;
  const [trust, peers] = await Promise.all([
    getAll("v1/trust"),
    isWithheld(status) ? [] : getAll("v1/peers", { expelled: true }),
  ]);
  members.clear();
  for (const each of trust) members.set(each.peer, { id: each.peer, ...each });
  for (const each of peers) members.set(each.id, { ...members.get(each.id), ...each });
  members.delete(status.id);
  names.clear();
  for (const { id, name } of [status, ...peers]) if (name) names.set(short(id), name);
}
