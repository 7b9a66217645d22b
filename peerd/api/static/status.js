// Who this peer is, and what is wrong with it now.

import { $, element, facts, show } from "./dom.js";
import { counted, peerName, prose } from "./words.js";

const problemNotice = ({ detail, remedy }) =>
  element(
    "dl",
    { key: detail, class: "notice problem" },
    element("dt", {}, prose(detail)),
    element("dd", {}, prose(remedy)),
  );

const ACCESS = { open: "open to anyone", secret: "closed by a secret", invitation: "by invitation" };
const REACHED = { direct: "reached directly", relayed: "reached through a relay", no: "not reached by everyone" };

// A closed network tells a locked page only ids, scores and the state of gossip.
export const isWithheld = (status) => !("access" in status);

function identity({ id, network, listen, access, reachable, peers, files, indexing }) {
  const sharing = `sharing ${counted(files, "file")}${indexing ? " so far" : ""}`;
  if (listen === "off") return facts(peerName(id), "in no network");
  return facts(
    `${peerName(id)} on “${network}”`,
    ACCESS[access],
    REACHED[reachable],
    `${counted(peers, "peer")} online`,
    sharing,
  );
}

export function showStatus(status) {
  show($("identity"), isWithheld(status) ? facts(peerName(status.id), "in a closed network") : identity(status));
  show($("problems"), (status.problems ?? []).map(problemNotice));
}
