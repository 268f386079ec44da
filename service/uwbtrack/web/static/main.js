// Puts the page together.

import { Anchors } from "./anchors.js";
import { get, need } from "./api.js";
import { Calibration } from "./calibration.js";
import { $, element, setBadge } from "./dom.js";
import { FloorPlan } from "./floor_plan.js";
import { History } from "./history.js";
import { Learning } from "./learning.js";
import { Live } from "./live.js";
import { Models } from "./models.js";
import { paintGrid, paintHeat, paintPlan, paintTags, paintZone } from "./paint.js";
import { paintBias, paintMarks, paintReferences } from "./paint_calibration.js";
import { paintAnchors, paintRanges } from "./paint_ranges.js";
import { References } from "./references.js";
import { showRoom } from "./room_state.js";
import { Stage } from "./stage.js";
import { showTags } from "./tag_list.js";
import { TagRanges } from "./tag_ranges.js";
import { Zones } from "./zones.js";

const page = document.documentElement.dataset;
const stage = new Stage(paint);
const redraw = () => stage.redraw();
const zones = new Zones(redraw);
const plan = new FloorPlan(() => fitUnlessTouched(false));
const past = new History(redraw, newestTime, () => fitUnlessTouched(true));
const calibration = new Calibration(redraw, () => showPanel("setup"));
const models = new Models(refresh);
const references = new References(refresh);
const anchors = new Anchors(redraw);
const learning = new Learning(anchors, redraw);
const ranges = new TagRanges(redraw);
let live = null;
// A phone may reload the page in the middle of a calibration walk.
let panel = ["calibrate", "anchors"].find((name) => name === sessionStorage.getItem("panel")) ?? "tags";
let selected = null;

function shownTags() {
  if (panel === "history") return past.summary ? past.tags() : [];
  return [...(live?.tags.values() ?? [])].map((tag) => Object.assign(tag, { stale: Live.isStale(tag) }));
}

function paint(view) {
  const floor = plan.shown(page.theme === "dark");
  if (floor) paintPlan(view, floor);
  paintGrid(view);
  if (past.summary && $("show-heat").checked) paintHeat(view, past.summary.heatmap);
  for (const zone of zones.all) paintZone(view, zone);
  if (zones.drawing) paintZone(view, { polygon: zones.draft }, true);
  if (models.bias && $("show-bias").checked) paintBias(view, models.bias);
  if (panel === "calibrate") paintMarks(view, calibration.shown);
  paintReferences(view, references.all);
  const chosen = panel !== "history" && live?.tags.get(selected);
  if (chosen) paintRanges(view, anchors.all, ranges.latest, chosen, anchors.usualHeight);
  paintAnchors(view, anchors.all, panel === "anchors" ? [anchors.draft, learning.walk?.result?.misplaced].filter(Boolean) : []);
  const show = Object.fromEntries(["raw", "trails", "r95"].map((name) => [name, $(`show-${name}`).checked]));
  paintTags(view, shownTags(), show, selected);
}

function newestTime() {
  const newest = [...live.tags.values()].reduce((most, { now }) => Math.max(most, now.t), -Infinity);
  return live.tags.size ? newest : Date.now() / 1000;
}

function everything() {
  const places = past.summary?.heatmap.cells ?? shownTags().map(({ now }) => [now.x, now.y]);
  const marks = panel === "calibrate" ? calibration.shown.marks.map(({ x, y }) => [x, y]) : [];
  const around = [...places, ...marks, ...anchors.all.map(({ x, y }) => [x, y])].flatMap(([x, y]) => [[x - 1, y - 1], [x + 1, y + 1]]);
  return [...plan.corners(), ...zones.all.flatMap(({ polygon }) => polygon), ...around];
}

function fitUnlessTouched(onlyIfHidden) {
  if (!stage.touched && !zones.drawing && !anchors.draft) stage.fit(everything(), onlyIfHidden);
  redraw();
}

function select(name) {
  selected = name === selected ? null : name;
  const now = live.tags.get(selected)?.now;
  if (now) stage.centreOn(now.x, now.y);
  tick();
}

function showPanel(name) {
  panel = document.body.dataset.panel = name;
  sessionStorage.setItem("panel", name);
  for (const button of document.querySelectorAll("nav button")) {
    button.ariaPressed = button.dataset.panel === name;
    $(`${button.dataset.panel}-panel`).hidden = button.dataset.panel !== name;
  }
  if (name === "history") past.showLast(300);
  else past.close();
  if (["calibrate", "anchors", "setup"].includes(name)) {
    const tags = [...live.tags.keys()].sort();
    $("known-tags").replaceChildren(...tags.slice(0, 2000).map((value) => element("option", { value })));
    refresh();
  }
  tick();
}

function enter(room) {
  live?.close();
  stage.touched = false;
  selected = null;
  past.room = room;
  zones.enter(room);
  plan.enter(room);
  calibration.enter(room);
  anchors.enter(room);
  learning.enter(room);
  history.replaceState(null, "", `#${encodeURIComponent(room)}`);
  const connection = (connected) => {
    setBadge($("connection"), connected ? "Live" : "Disconnected", connected, connected ? "" : "Trying again");
    if (connected) refresh().then(() => fitUnlessTouched(false));
  };
  live = new Live(room, { connection, change: redraw, events: (events) => zones.addEvents(events) });
  showPanel(panel === "history" ? "tags" : panel);
}

/** Fetch what the websocket does not carry. A failure shows as a disconnection there, so it is not told twice. */
async function refresh() {
  try {
    await need("read");
    const { rooms } = await get("v1/rooms");
    const names = rooms.map(({ name }) => name);
    if (names.join("/") !== [...$("room").options].map(({ value }) => value).join("/")) {
      $("room").replaceChildren(...names.map((name) => element("option", { value: name }, name)));
    }
    const wanted = live?.room ?? decodeURIComponent(location.hash.slice(1));
    const room = rooms.find(({ name }) => name === wanted) ?? rooms.find(({ name }) => name === "default");
    $("room").value = room.name;
    if (room.name !== live?.room) enter(room.name);
    showRoom(room);
    references.show(room);
    const guided = panel === "calibrate" && calibration.refresh(room.calibration);
    const ranging = anchors.refresh(room).then(() => learning.refresh(room.range_calibration));
    await Promise.all([zones.refresh(), plan.refresh(), models.refresh(room, panel === "setup"), guided, ranging]);
  } catch {
    if (!live) setBadge($("connection"), "Disconnected", false);
  }
}

function tick() {
  if (!live) return;
  if (panel === "tags") showTags(live.tags, selected, select);
  if (panel === "calibrate" && live.loaded) calibration.form.offer([...live.tags.keys()], plan.corners());
  $("empty").hidden = !live.loaded || live.tags.size > 0 || panel !== "tags";
  fitUnlessTouched(true);
}

function setTheme(theme) {
  page.theme = theme;
  redraw();
}

const prefersDark = matchMedia("(prefers-color-scheme: dark)");
prefersDark.onchange = () => setTheme(localStorage.getItem("theme") ?? (prefersDark.matches ? "dark" : "light"));
prefersDark.onchange();
$("theme").onclick = () => {
  setTheme(page.theme === "dark" ? "light" : "dark");
  localStorage.setItem("theme", page.theme);
};
$("room").onchange = () => enter($("room").value);
$("layers").onchange = redraw;
$("search").oninput = tick;
$("fit").onclick = () => stage.fit(everything());
for (const button of document.querySelectorAll("nav button")) button.onclick = () => live && showPanel(button.dataset.panel);
stage.onClick((x, y) => {
  if (panel === "calibrate" && !calibration.walk) calibration.form.tap(x, y);
  else if (panel === "anchors") anchors.tap(x, y, 16 / 2 ** stage.map.getZoom());
  else if (zones.drawing) zones.addCorner(x, y);
});
setInterval(tick, 500);
setInterval(() => ranges.follow(live?.room, anchors.all.length > 0 && panel !== "history" && live.tags.get(selected)), 200);
for (;;) {
  await refresh();
  await new Promise((resolve) => setTimeout(resolve, 2000));
}
