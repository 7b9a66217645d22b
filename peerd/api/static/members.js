// Who the other peers are: their names, how they are reached, and who invited them.

import { change, get } from "./api.js";
import { $, element, show } from "./dom.js";
import { reported, sayIn } from "./messages.js";
import { isWithheld } from "./status.js";
import { names, short } from "./words.js";

const FRESH_MS = 1500;
export const members = new Map();
let readAt = -Infinity;

export async function refreshMembers(status) {
  if (isWithheld(status)) {
    members.clear();
    names.clear();
    return;
  }
  if (performance.now() < readAt + FRESH_MS) return;
  const found = [];
  for (let page; page?.next !== null; found.push(...page.items)) page = await get("v1/peers", { after: page?.next });
  readAt = performance.now();
  members.clear();
  names.clear();
  for (const each of found) members.set(each.id, each);
  for (const { id, name } of [status, ...found]) if (name) names.set(short(id), name);
}

async function invite() {
  const { link, warning } = await change("POST", "v1/invitations", {});
  const field = element("label", { class: "grows", key: link }, "The link", element("input", { readonly: "", value: link }));
  const advice = "It admits one friend within a week, while this peer runs. They start with `peerd run --invite LINK`.";
  show($("invitation"), field);
  $("invitation").querySelector("input").select();
  return `${advice} ${warning ?? ""}`;
}

$("invite").onclick = reported(invite, sayIn("invite-message"));
