// Listing, adding and removing filter rules.

import { change } from "./api.js";
import { $, buttonFor, div, facts, list, row, show, span } from "./dom.js";
import { onSubmit, reported } from "./messages.js";
import { Pager } from "./pager.js";
import { peerButton } from "./reasons.js";
import { peerName, prose } from "./words.js";

const FIELDS = ["sha256", "name", "keyword", "min_size", "max_size", "peer"];
const pager = new Pager(100);

const conditionsOf = (rule) => FIELDS.filter((field) => rule[field] !== null).map((field) => [field, rule[field]]);
const describe = (rule) =>
  conditionsOf(rule)
    .map(([field, value]) => `${field} ${field === "peer" ? peerName(value) : value}`)
    .join(", ");

export async function addRule(body) {
  const rule = await change("POST", "v1/filters", body);
  return `Added: ${describe(rule)}${rule.remark ? `. But ${rule.remark}` : ""}`;
}

export async function removeRule(id) {
  const rule = await change("DELETE", `v1/filters/${id}`);
  const undo = () =>
    addRule({ ...Object.fromEntries(conditionsOf(rule)), allow: rule.source === "allow", private: rule.private });
  return { text: `Removed: ${describe(rule)}`, undo };
}

function ruleRow(rule) {
  const isOwn = ["allow", "personal"].includes(rule.source);
  const about = [
    span("name", describe(rule)),
    facts(rule.source, !isOwn && ["by ", peerButton(rule.author)], rule.private && "private"),
    rule.remark && div("reason bad", prose(rule.remark)),
  ];
  return row(
    rule.id,
    about,
    isOwn &&
      buttonFor(
        describe(rule),
        "Remove",
        reported(() => removeRule(rule.id)),
      ),
  );
}

export async function refreshFilters() {
  const { items } = await pager.load("v1/filters");
  show($("rules"), list(items.map(ruleRow), "No rules yet."), pager.controls());
}

onSubmit("new-rule", async ({ action, field, value }) => {
  const outcome = await addRule({ [field]: value.trim(), allow: action === "allow", private: action === "private" });
  $("new-rule").elements.value.value = "";
  return outcome;
});
