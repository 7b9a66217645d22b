// An application's graphs: the ranking as one id sees it, and one id's score, with its reasons and its past.

import { get, getAll, withQuery } from "./api.js";
import { lineChart } from "./charts.js";
import { $, element, facts, note, show, showOptions, span, table } from "./dom.js";
import { Pager } from "./pager.js";
import { currentPlace, linkTo } from "./places.js";
import { counted, dateText } from "./words.js";

const MAX_AGE = 30; // seconds, after a view's first answer: a page that is left open must not keep a busy graph computing
const MOMENTS = 12;

const fields = $("graph-view").elements;
const pager = new Pager(25);
let graphs = [];
let view = null; // what is shown: {graph, as, id}

const pathOf = ({ graph }) => `v1/graphs/${encodeURIComponent(graph.name)}/trust`;
const idPath = (view) => `${pathOf(view)}/${encodeURIComponent(view.id)}`;
const seenBy = ({ as }) => (as ? ["as ", span("name", as), " sees it"] : "as a newcomer sees it");

// Returns whether there are any.
export async function listGraphs() {
  graphs = await getAll("v1/graphs");
  return graphs.length > 0;
}

async function showRanking(mine) {
  const { items } = await pager.load(pathOf(mine), { as: mine.as, max_age: mine.maxAge });
  if (mine !== view) return;
  const columns = [
    [
      "Id",
      "name id",
      ({ id }) =>
        linkTo("graphs", { graph: mine.graph.name, as: mine.as, id }, id, { "aria-current": id === mine.id && "true" }),
    ],
    ["Score", "number", (item) => item.score.toFixed(3)],
    ["Global", "number", (item) => item.global.toPrecision(3)],
  ];
  show(
    $("graph-ranking"),
    element("h3", {}, "The ranking, ", seenBy(mine)),
    items.length ? table(columns, items, ({ id }) => id) : note("No ratings yet."),
    pager.controls(),
  );
}

async function showId(mine) {
  const { score, reasons } = await get(idPath(mine), { as: mine.as, max_age: mine.maxAge });
  if (mine !== view) return;
  show(
    $("graph-reasons"),
    element("h3", {}, span("name", mine.id), ` scores ${score.toFixed(3)}, `, seenBy(mine)),
    facts(linkTo("graphs", { graph: mine.graph.name, as: mine.id }, "See the graph through its eyes")),
    element(
      "ul",
      {},
      reasons.map((reason) => element("li", {}, reason)),
    ),
  );
}

// Each moment is a whole computation, so they are asked for in turn, and only once for a view.
async function showPast(mine) {
  const { first_time: first, last_time: last } = mine.graph;
  if (!(first < last)) return show($("graph-chart"), note("The ratings span no time."));
  const label = (seconds) =>
    last - first > 2 * 86_400
      ? dateText(first + seconds)
      : new Date(1000 * (first + seconds)).toLocaleTimeString("en-GB");
  const points = [];
  while (points.length < MOMENTS) {
    const at = Math.min(last, first + ((last - first) * points.length) / (MOMENTS - 1));
    points.push([at - first, (await get(idPath(mine), { as: mine.as, at })).score]);
    if (mine !== view) return;
    const scores = points.map(([, score]) => score);
    const [low, high] = [Math.min(0, ...scores), mine.graph.scheme === "robust" ? 1 : Math.max(...scores) || 1];
    const ticks = [0, 0.5, 1].map((share) => [share, +(low + share * (high - low)).toPrecision(2)]);
    const line = points.map(([seconds, score]) => [seconds, (score - low) / (high - low || 1)]);
    if (points.length > 1)
      lineChart(
        $("graph-chart"),
        `The score over time: ${scores.map((each) => each.toPrecision(2)).join(", ")}`,
        ticks,
        { good: line },
        label,
      );
  }
}

const failingIn = (id, mine) => (error) =>
  mine === view && show($(id), element("p", { class: "bad", role: "alert" }, error.message));

function begin(graph, as, id) {
  view = { graph, as, id, isLoading: false, maxAge: null };
  [fields.graph.value, fields.as.value, fields.subject.value] = [graph.name, as, id];
  $("graph-id").hidden = !id;
  for (const place of ["graph-ranking", "graph-reasons", "graph-chart"]) show($(place), note("Computing…"));
  if (id) showPast(view).catch(failingIn("graph-chart", view));
}

// A large graph takes seconds, so the rest of the page does not wait for it.
export function refreshGraphs() {
  const { graph: name, as = "", id = "" } = currentPlace();
  const graph = graphs.find((each) => each.name === name) ?? graphs[0];
  $("no-graphs").hidden = Boolean(graph);
  $("graph").hidden = !graph;
  if (!graph) return;
  showOptions(
    fields.graph,
    graphs.map((each) => [each.name, each.name]),
  );
  show(
    $("graph-facts"),
    facts(
      counted(graph.ids, "id"),
      counted(graph.ratings, "rating"),
      graph.scale && `from ${graph.scale.join(" to ")}`,
      `by ${graph.scheme}`,
    ),
  );
  if (view?.graph.name !== graph.name || view.as !== as) pager.rewind();
  if (view?.graph.name !== graph.name || view.as !== as || view.id !== id) begin(graph, as, id);
  const mine = view;
  if (mine.isLoading) return;
  mine.isLoading = true;
  const parts = [
    showRanking(mine).catch(failingIn("graph-ranking", mine)),
    id && showId(mine).catch(failingIn("graph-reasons", mine)),
  ];
  Promise.all(parts).then(() => Object.assign(mine, { isLoading: false, maxAge: MAX_AGE }));
}

fields.graph.onchange = () => (location.hash = withQuery("#/graphs", { graph: fields.graph.value }));

$("graph-view").onsubmit = (event) => {
  event.preventDefault();
  location.hash = withQuery("#/graphs", { graph: fields.graph.value, as: fields.as.value, id: fields.subject.value });
};
