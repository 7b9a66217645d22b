// What one peer of a testbed thinks of another, and why.

import { announce, get } from "./api.js";
import { $, element, note, show, showOptions } from "./dom.js";
import { prose, short } from "./words.js";

const [viewer, subject] = [$("opinion-viewer"), $("opinion-peer")];
viewer.onchange = subject.onchange = announce;

// `peers` are {peer, role}. At first, an honest one looks at an attacker.
export async function refreshOpinion(peers) {
  const isHonest = (each) => each.role === "honest";
  const sorted = peers.toSorted(
    (a, b) => isHonest(b) - isHonest(a) || a.role.localeCompare(b.role) || a.peer.localeCompare(b.peer),
  );
  const options = sorted.map(({ peer, role }) => [peer, `${role} ${short(peer)}`]);
  showOptions(viewer, options);
  showOptions(subject, options, sorted.at(-1)?.peer);
  if (sorted.length < 2) return show($("opinion"), note("Waiting for the workload…"));
  const asked = { viewer: viewer.value, peer: subject.value };
  const answer = await get("v1/testbed/opinion", asked).then(
    ({ score, reasons }) => [
      element("p", {}, `It gives it a score of ${score.toFixed(3)}.`),
      element(
        "ul",
        {},
        reasons.map((reason) => element("li", {}, prose(reason))),
      ),
    ],
    (error) => note(error.message),
  );
  if (asked.viewer === viewer.value && asked.peer === subject.value) show($("opinion"), answer);
}
