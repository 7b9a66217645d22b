// Joining and leaving the clusters in which filter rules are shared.

import { change, get } from "./api.js";
import { $, buttonFor, element, facts, list, row, show } from "./dom.js";
import { onSubmit, reported } from "./messages.js";
import { counted } from "./words.js";

const pathOf = (name) => `v1/clusters/${encodeURIComponent(name)}`;
const join = async (name) => `Joined ${(await change("PUT", pathOf(name))).name}.`;

async function leave(name) {
  await change("DELETE", pathOf(name));
  return { text: `Left ${name}.`, undo: () => join(name) };
}

function clusterRow({ name, members, role }) {
  const about = [element("strong", { class: "name" }, name), facts(counted(members, "member"), `your role: ${role}`)];
  return row(
    name,
    about,
    buttonFor(
      name,
      "Leave",
      reported(() => leave(name)),
    ),
  );
}

export async function refreshClusters() {
  show($("clusters"), list((await get("v1/clusters")).items.map(clusterRow), "You are in no cluster."));
}

onSubmit("new-cluster", async ({ name }) => {
  const outcome = await join(name.trim());
  $("new-cluster").reset();
  return outcome;
});
