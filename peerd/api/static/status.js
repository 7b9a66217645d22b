// Who this peer is, and what is wrong with it now.

import { $, element, facts, show } from "./dom.js";
import { counted, peerName, prose } from "./words.js";

const problemNotice = ({ detail, remedy }) =>
  element("dl", { key: detail, class: "notice problem" }, element("dt", {}, prose(detail)), element("dd", {}, prose(remedy)));

const ACCESS = { open: "open to anyone", secret: "closed by a secret", invitation: "by invitation" };
const REACHED = { direct: "reached directly", relayed: "reached through a relay", no: "not reached by everyone" };

export function showStatus({ id, network, access, reachable, peers, files, indexing, problems = [] }) {
  const sharing = `sharing ${counted(files, "file")}${indexing ? " so far" : ""}`;
  show($("identity"), facts(`${peerName(id)} on “${network}”`, ACCESS[access], REACHED[reachable], `${counted(peers, "peer")} online`, sharing));
  show($("problems"), problems.map(problemNotice));
}
