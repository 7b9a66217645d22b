// Listing, adding and removing filter rules.

import { change } from "./api.js";
import { $, buttonFor, facts, list, row, show, span } from "./dom.js";
import { onSubmit, reported } from "./messages.js";
import { Pager } from "./pager.js";
import { peerName } from "./words.js";

const FIELDS = ["sha256", "name", "keyword", "min_size", "max_size", "peer"];
const pager = new Pager(100);

const describe = (rule) => FIELDS.filter((field) => rule[field] !== null).map((field) => `${field} ${rule[field]}`).join(", ");
const remove = (rule) => reported(async () => `Removed: ${describe(await change("DELETE", `v1/filters/${rule.id}`))}`);

function ruleRow(rule) {
  const isOwn = ["allow", "personal"].includes(rule.source);
  const details = facts(rule.source, !isOwn && `by ${peerName(rule.author)}`, rule.private && "private", !rule.active && "not in force");
  return row(rule.id, [span("name", describe(rule)), details], isOwn && buttonFor(describe(rule), "Remove", remove(rule)));
}

export async function refreshFilters() {
  const { items } = await pager.load("v1/filters");
  show($("rules"), list(items.map(ruleRow), "No rules yet."), pager.controls());
}

onSubmit("new-rule", async ({ action, field, value }) => {
  const rule = await change("POST", "v1/filters", { [field]: value.trim(), allow: action === "allow", private: action === "private" });
  $("new-rule").elements.value.value = "";
  return `Added: ${describe(rule)}`;
});
