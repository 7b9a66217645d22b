// Listing, adding and removing filter rules.

import { change, get } from "./api.js";
import { $, button, report, short, showTable } from "./dom.js";

const FIELDS = ["sha256", "name", "keyword", "min_size", "max_size", "peer"];
const describe = (rule) => FIELDS.filter((field) => rule[field] !== null).map((field) => `${field} ${rule[field]}`).join(", ");

const remove = (rule) => () =>
  report($("filters-message"), async () => `Removed: ${describe(await change("DELETE", `v1/filters/${rule.id}`))}`);

const COLUMNS = [
  ["Rule", "text", describe],
  ["Source", "", (rule) => rule.source + (rule.private ? ", private" : "") + (rule.active ? "" : ", not in force")],
  ["Author", "id", (rule) => short(rule.author)],
  ["Action", "", (rule) => ["allow", "personal"].includes(rule.source) && button("Remove", `remove ${rule.id}`, remove(rule))],
];

export async function refreshFilters() {
  showTable($("rules"), COLUMNS, (await get("v1/filters?limit=200")).items, "No rules yet.");
}

$("new-rule").addEventListener("submit", (event) => {
  event.preventDefault();
  const { action, field, value } = Object.fromEntries(new FormData(event.target));
  report($("filters-message"), async () => {
    const rule = await change("POST", "v1/filters", { [field]: value.trim(), allow: action === "allow", private: action === "private" });
    event.target.elements.value.value = "";
    return `Added: ${describe(rule)}`;
  });
});
