// Joining and leaving the clusters in which filter rules are shared.

import { change, get } from "./api.js";
import { $, buttonFor, element, facts, list, row, show } from "./dom.js";
import { onSubmit, reported, sayIn } from "./messages.js";
import { counted } from "./words.js";

const pathOf = (name) => `v1/clusters/${encodeURIComponent(name)}`;
const leave = (name) => reported(() => change("DELETE", pathOf(name)).then(() => `Left ${name}.`), sayIn("new-cluster-message"));

const clusterRow = ({ name, members, role }) =>
  row(name, [element("strong", { class: "name" }, name), facts(counted(members, "member"), `your role: ${role}`)], buttonFor(name, "Leave", leave(name)));

export async function refreshClusters() {
  show($("clusters"), list((await get("v1/clusters")).items.map(clusterRow), "You are in no cluster."));
}

onSubmit("new-cluster", async ({ name }) => {
  const cluster = await change("PUT", pathOf(name.trim()));
  $("new-cluster").reset();
  return `Joined ${cluster.name}.`;
});
