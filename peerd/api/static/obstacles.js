// What keeps a refused file away now, with the button that lifts it.

import { buttonFor, div, span } from "./dom.js";
import { addRule, removeRule } from "./filters.js";
import { reported } from "./messages.js";
import { takeStance } from "./reasons.js";
import { prose } from "./words.js";

const REMEDIES = {
  "own-rule": ["Remove the rule", removeRule],
  "shared-rule": ["Allow this file", (sha256) => addRule({ sha256, allow: true })],
  block: ["Unblock", (peer) => takeStance(peer, null, "no longer blocked")],
};

export function obstacleLine({ kind, subject, reason }, path = null) {
  const [label, lift] = REMEDIES[kind] ?? [];
  return div(
    "reason",
    path && [span("name", path), ": "],
    prose(reason),
    " ",
    label &&
      buttonFor(
        subject,
        label,
        reported(() => lift(subject)),
        { class: "link" },
      ),
  );
}
