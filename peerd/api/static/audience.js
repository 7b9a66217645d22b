// Asking whom a folder is shared with.

import { choice, div, element } from "./dom.js";
import { members } from "./members.js";
import { ask } from "./messages.js";
import { peerName } from "./words.js";

// An audience is a list of ids, or null for every member. Returns undefined if the user gives up.
export async function askAudience(title, current) {
  const known = [...members.values()].filter(({ expelled }) => !expelled).map(({ id }) => id);
  const peers = [...new Set([...(current ?? []), ...known])];
  const radio = (isChecked) => element("input", { type: "radio", name: "audience", checked: isChecked && "" });
  const [all, some] = [radio(current === null), radio(current !== null)];
  const boxes = peers.map((id) =>
    element("input", {
      type: "checkbox",
      value: id,
      checked: current?.includes(id) && "",
      onclick: () => void (some.checked = true),
    }),
  );
  const details = [
    choice(all, "Every member"),
    choice(some, "Only these. No one else learns that the files exist."),
    div(
      "indented",
      boxes.map((box) => choice(box, peerName(box.value))),
    ),
  ];
  if (!(await ask(`Who may see ${title}?`, details, "Share"))) return undefined;
  const chosen = boxes.filter((box) => box.checked).map((box) => box.value);
  if (some.checked && !chosen.length) throw new Error("No one was chosen, so nothing has changed.");
  return all.checked ? null : chosen;
}
