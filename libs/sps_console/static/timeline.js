// Ties the timeline's chart to the address, the controls and the keys. The address says what is in
// view and which step is chosen, and the console sends as much detail as that view can show.

import { Chart } from "./chart.js";
import { drafts, refresh, utc } from "./live.js";

const SETTLE_MS = 120, DRAG_PIXELS = 4;
const element = document.getElementById("chart"), form = document.getElementById("window");
const readData = () => JSON.parse(document.getElementById("chart-data").textContent);
const asked = (name) => new URLSearchParams(location.search).get(name);
export const chart = new Chart(readData());
const { range } = chart;
const middle = () => (range.start + range.end) / 2, width = () => range.end - range.start;
// Until the reader moves the chart, it goes to wherever the newest plans are.
let isFollowing = !["from", "to", "at"].some(asked), isOwnMove = false, settling;

function ask(changes) {
  const query = new URLSearchParams(location.search);
  const span = isFollowing ? {} : { from: utc(range.start), to: utc(range.end) };
  for (const [name, value] of Object.entries({ ...span, ...changes })) {
    value ? query.set(name, value) : query.delete(name);
  }
  history.replaceState(null, "", `?${String(query).replaceAll("%3A", ":")}`);
  refresh();
}

function moveTo(centre, span) {
  span = Math.min(Math.max(span, range.min_interval), range.max_interval);
  range.setv({ start: centre - span / 2, end: centre + span / 2 });
}

function follow() {
  if (!isFollowing) return;
  const made = drafts().flatMap(({ span }) => span), { plans, window: usual } = chart.data;
  const wanted = plans.length || !made.length ? [...usual, ...made] : made;
  const [start, end] = [Math.min(...wanted), Math.max(...wanted)].map((time) => 1000 * time);
  if (end - start > range.max_interval) return; // the banner leads to a plan that is far away
  if (start === range.start && end === range.end) return;
  isOwnMove = true;
  range.setv({ start, end });
  isOwnMove = false;
}

function choose(time) {
  isFollowing = false;
  ask({ at: new Date(time).toISOString() });
}

// The chosen step stays in view as the chart zooms.
function focus() {
  const chosen = 1000 * chart.data.at[0];
  return range.start < chosen && chosen < range.end ? chosen : middle();
}

range.change.connect(() => {
  chart.name();
  [form.elements.from.value, form.elements.to.value] = [utc(range.start), utc(range.end)];
  if (isOwnMove) return;
  isFollowing = false;
  clearTimeout(settling);
  settling = setTimeout(ask, SETTLE_MS, {});
});
document.addEventListener("sps:page", () => {
  chart.draw(readData());
  follow();
});
document.addEventListener("sps:drafts", () => {
  chart.drawDrafts(drafts());
  follow();
});
form.elements.limit.addEventListener("change", ({ target }) => ask({ limit: target.value }));
form.addEventListener("click", ({ target: { dataset } }) => {
  if (dataset.span) moveTo(focus(), 1000 * dataset.span);
  if ("now" in dataset) moveTo(Date.now(), width());
});
document.addEventListener("click", (event) => {
  const link = event.target.closest(".steps a");
  if (!link || event.ctrlKey || event.metaKey) return;
  event.preventDefault();
  const time = Date.parse(new URL(link.href).searchParams.get("at"));
  if (time < range.start || time > range.end) moveTo(time, width());
  choose(time);
});
element.addEventListener("keydown", (event) => {
  const zoomIn = () => moveTo(focus(), width() / 2), zoomOut = () => moveTo(middle(), width() * 2);
  const act = {
    ArrowLeft: () => moveTo(middle() - width() / 5, width()),
    ArrowRight: () => moveTo(middle() + width() / 5, width()),
    "+": zoomIn, "=": zoomIn, "-": zoomOut, Enter: () => choose(middle()),
  }[event.key];
  if (!act || event.ctrlKey || event.metaKey || event.altKey) return;
  event.preventDefault();
  act();
});
let pressedX;
element.addEventListener("pointerdown", ({ clientX }) => (pressedX = clientX), true);
element.addEventListener("pointerup", ({ clientX, button }) => {
  const time = chart.timeAt(clientX);
  if (time && !button && Math.abs(clientX - pressedX) < DRAG_PIXELS) choose(time);
}, true);

const first = chart.data;
await chart.show(element, document.getElementById("overview"));
// Bokeh misses changes that are made while it builds its views.
chart.data === first ? chart.name() : chart.draw(readData());
chart.drawDrafts(drafts());
element.dataset.ready = "";
requestAnimationFrame(() => setTimeout(() => chart.showOverview())); // once the chart is painted
