// What our role allows us to do to a member. The daemon says which of these apply.

import { change } from "./api.js";
import { buttonFor, choice, element, note } from "./dom.js";
import { members } from "./members.js";
import { ask, reported } from "./messages.js";
import { peerName, whom } from "./words.js";

async function expel(peer) {
  const invitees = [...members.values()].filter(
    (each) => each.invited_by === peer && each.role === "member" && !each.expelled,
  );
  const boxes = invitees.map(({ id }) => element("input", { type: "checkbox", value: id, checked: "" }));
  const details = [
    element("p", {}, "This is for good, and holds for the whole network."),
    invitees.length > 0 && note("Those that it invited go with it, unless you keep them:"),
    boxes.map((box) => choice(box, `Keep ${peerName(box.value)}`)),
  ];
  if (!(await ask(`Expel ${peerName(peer)}?`, details, "Expel"))) return;
  const { gone } = await change("POST", "v1/expulsions", {
    peer,
    keep: boxes.filter((box) => box.checked).map((box) => box.value),
  });
  const stays =
    !gone.includes(peer) && `${peerName(peer)} also holds an invitation from another member, and stays by that.`;
  return [stays, gone.length > 0 && `Expelled ${whom(gone)}.`].filter(Boolean).join(" ");
}

async function addAdmin(peer) {
  if (
    !(await ask(
      `Make ${peerName(peer)} an admin?`,
      "An admin can expel anyone but the founder and other admins.",
      "Make admin",
    ))
  )
    return;
  await change("PUT", `v1/admins/${peer}`);
  return `${peerName(peer)} is an admin.`;
}

async function removeAdmin(peer) {
  if (
    !(await ask(
      `Remove ${peerName(peer)} as an admin?`,
      "It stays a member. What it did as an admin holds, as far as you have heard of it.",
      "Remove as admin",
    ))
  )
    return;
  await change("DELETE", `v1/admins/${peer}`);
  return `${peerName(peer)} is no longer an admin.`;
}

async function handOver(peer) {
  if (
    !(await ask(
      `Make ${peerName(peer)} the founder?`,
      "You give up the founder's role for good, and cannot take it back.",
      "Hand over",
    ))
  )
    return;
  await change("POST", "v1/hand-overs", { peer });
  return `${peerName(peer)} is the founder.`;
}

const ACTIONS = {
  "add-admin": ["Make admin", addAdmin],
  "remove-admin": ["Remove as admin", removeAdmin],
  "hand-over": ["Make founder", handOver],
  expel: ["Expel", expel],
};

export const roleButtons = (peer) =>
  Object.entries(ACTIONS)
    .filter(([name]) => members.get(peer)?.actions?.includes(name))
    .map(([, [label, act]]) =>
      buttonFor(
        peerName(peer),
        label,
        reported(() => act(peer)),
      ),
    );
