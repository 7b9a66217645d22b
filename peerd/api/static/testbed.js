// The observer's view of a testbed. Only here are the true roles known.

import { get } from "./api.js";
import { barChart, lineChart } from "./charts.js";
import { $, element, note, show, table } from "./dom.js";
import { refreshOpinion } from "./opinion.js";
import { percent, prose, short } from "./words.js";

export const trueRoles = new Map();

const kindOf = (role) => (role === "honest" ? "good" : "bad");

const ROLE_COLUMNS = [
  ["Role", "", (each) => element("span", { class: kindOf(each.role) }, each.role)],
  ["Peers", "number", (each) => each.peers],
  ["Score", "number", (each) => each.score.toFixed(3)],
  ["Global ÷ mean", "number", (each) => each.trust.toFixed(2)],
];

const RUN_COLOURS = 5; // as many as the style sheet has
const runClass = (at) => `run-${at % RUN_COLOURS} nth-${at}`; // the second keeps each line's class its own
const once = (run, text) => (run.downloads ? text : "");

const RUN_COLUMNS = [
  ["Scheme", "", (run) => element("span", { class: runClass(run.at) }, `━ ${run.scheme}`)],
  ["Downloads", "number", (run) => run.downloads.toLocaleString("en")],
  ["Polluted", "number", (run) => once(run, percent(run.polluted))],
  ["Second half", "number", (run) => once(run, percent(run.polluted_late))],
  ["Spread", "number", (run) => once(run, run.spread.toFixed(2))],
];

// An axis of shares, up to the next fifth above all of these.
function axisFor(shares) {
  const top = Math.max(0.2, Math.ceil(5 * Math.max(0, ...shares)) / 5);
  return [top, [0, 0.5, 1].map((share) => [share, percent(share * top)])];
}

function showRuns(runs) {
  $("testbed-runs").hidden = runs.length < 2;
  if (runs.length < 2) return;
  const [top, ticks] = axisFor(runs.flatMap((run) => run.curve.map(([, share]) => share)));
  const lines = runs.map((run, at) => [runClass(at), run.curve.map(([downloads, share]) => [downloads, share / top])]);
  lineChart($("chart-runs"), "The polluted share of each run", ticks, Object.fromEntries(lines), Math.round);
  show($("table-runs"), table(RUN_COLUMNS, runs.map((run, at) => ({ ...run, at })), (run) => run.scheme));
}

function summary(view) {
  if (!view.timeline.length) {
    return `Starting ${view.scheme}: ${view.arrived} peers have arrived, ${view.loaded} have loaded, and ${view.peers} run. The downloads begin once all do.`;
  }
  const lately = view.timeline.at(-1)?.polluted ?? null;
  const attackers = view.load.filter((each) => each.role !== "honest");
  const cast = `${view.peers} peers, ${attackers.length} of them attackers, pick providers by ${view.scheme}.`;
  if (lately === null) return `${cast} The downloads have begun.`;
  return `${cast} Of ${view.downloads.toLocaleString("en")} downloads, ${percent(view.polluted)} of the honest peers' were polluted, and lately ${percent(lately)}. By random, ${percent(view.blind)} would be.`;
}

export async function refreshTestbed() {
  let view;
  try {
    view = await get("v1/testbed");
  } catch (error) {
    $("testbed-summary").textContent = error.message;
    return;
  }
  $("testbed-summary").textContent = summary(view);
  Object.assign($("testbed-progress"), { hidden: view.timeline.length > 0, max: 3 * view.arrived, value: view.arrived + view.loaded + view.peers });
  const problem = view.fault ?? view.shortage;
  $("testbed-shortage").hidden = !problem;
  show($("testbed-shortage"), problem && prose(problem));
  showRuns(view.runs);
  $("testbed-scheme").textContent = `━ ${view.scheme}`;

  const polluted = view.timeline.filter((moment) => moment.polluted !== null);
  const [top, shares] = axisFor(polluted.flatMap((moment) => [moment.polluted, moment.blind]));
  const line = (name) => polluted.map((moment) => [moment.seconds, moment[name] / top]);
  lineChart($("chart-polluted"), "The polluted share over time, beside random's", shares, { bad: line("polluted"), muted: line("blind") });

  const decades = ["0.0001", "0.001", "0.01", "0.1", "1"].map((label, at) => [at / 4, label]);
  const height = (error) => Math.min(1, Math.max(0, Math.log10(error) / 4 + 1));
  lineChart($("chart-gossip"), "The error of gossip over time", decades, { good: view.timeline.map((m) => [m.seconds, height(m.audit_error)]) });

  show($("chart-roles"), view.roles.length ? table(ROLE_COLUMNS, view.roles, (each) => each.role) : note("Waiting for the workload…"));
  const load = view.load.toSorted((a, b) => (b.role === "honest") - (a.role === "honest") || b.requests - a.requests);
  const bar = (each) => ({ value: each.requests, kind: kindOf(each.role), title: `${short(each.peer)}, ${each.role}: ${each.requests}` });
  barChart($("chart-load"), "Requests to each peer", load.map(bar));
  for (const { peer, role } of view.load) trueRoles.set(peer, `truly ${role}`);
  await refreshOpinion(view.timeline.length ? view.load : []);
}
