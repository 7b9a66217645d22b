// Who this peer is, and what is wrong with it now.

import { $, element, facts, show } from "./dom.js";
import { counted, prose, short } from "./words.js";

const problemNotice = ({ detail, remedy }) =>
  element("dl", { key: detail, class: "notice problem" }, element("dt", {}, prose(detail)), element("dd", {}, prose(remedy)));

export function showStatus({ id, network, peers, files, indexing, problems = [] }) {
  const sharing = `sharing ${counted(files, "file")}${indexing ? " so far" : ""}`;
  show($("identity"), facts(`${short(id)} on “${network}”`, `${counted(peers, "peer")} online`, sharing));
  show($("problems"), problems.map(problemNotice));
}
