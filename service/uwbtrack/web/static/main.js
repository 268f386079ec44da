// Puts the page together.

import { Alerts } from "./alerts.js";
import { Anchors } from "./anchors.js";
import { get, need } from "./api.js";
import { Calibration } from "./calibration.js";
import { Directory } from "./directory.js";
import { $, clearNotice, element, setBadge, setOptions } from "./dom.js";
import { FloorPlan } from "./floor_plan.js";
import { History } from "./history.js";
import { Learning } from "./learning.js";
import { Live } from "./live.js";
import { Models } from "./models.js";
import { paintGrid, paintHeat, paintPlan, paintZone } from "./paint.js";
import { paintBias, paintMarks, paintReferences } from "./paint_calibration.js";
import { paintAnchors, paintRanges } from "./paint_ranges.js";
import { paintAlerts, paintPaths, paintTags } from "./paint_tags.js";
import { References } from "./references.js";
import { Reports } from "./reports.js";
import { showRoom } from "./room_state.js";
import { Rules } from "./rules.js";
import { Site } from "./site.js";
import { Stage } from "./stage.js";
import { TagCard } from "./tag_card.js";
import { TagList } from "./tag_list.js";
import { TagRanges } from "./tag_ranges.js";
import { offerSheets } from "./tag_sheet.js";
import { followTheme } from "./theme.js";
import { Webhooks } from "./webhooks.js";
import { Zones } from "./zones.js";

const stage = new Stage(paint);
const redraw = () => stage.redraw();
const directory = new Directory();
const zones = new Zones(stage, directory);
const list = new TagList(directory, zones, (id) => select(id === card.id ? null : id), tick);
const card = new TagCard(directory, zones, { close: () => select(null), history: (id) => showPanel("history", id), change: refresh });
const alerts = new Alerts(directory, select);
const rules = new Rules(directory, zones);
const plan = new FloorPlan(() => fitUnlessTouched(false));
const past = new History(directory, redraw, newestTime, () => fitUnlessTouched(true));
const reports = new Reports(newestTime);
const calibration = new Calibration(redraw, () => showPanel("setup"));
const models = new Models(refresh);
const references = new References(refresh);
const anchors = new Anchors(redraw);
const learning = new Learning(anchors, redraw);
const ranges = new TagRanges(redraw);
const site = new Site(new Webhooks(), enter, refresh);
let live = null;
let room = null;
let isConnected = null;
// A phone may reload the page at any moment, such as in the middle of a calibration walk.
let panel = [...document.querySelectorAll("nav button")].map(({ dataset }) => dataset.panel).find((name) => name === sessionStorage.getItem("panel")) ?? "tags";

function shownTags() {
  if (panel === "history") return past.summary ? past.tags() : [];
  const filter = panel === "tags" && list.matching;
  const tags = [...(live?.tags.values() ?? [])].filter(({ id }) => !filter || filter.has(id) || id === card.id);
  return tags.map((tag) => Object.assign(tag, { name: directory.nameOf(tag.id), colour: directory.colourOf(tag.id, tag.now), stale: Live.isStale(tag) }));
}

function paint(view) {
  const isLive = panel !== "history";
  const tags = shownTags();
  if (plan.shown) paintPlan(view, plan.shown);
  paintGrid(view);
  if (past.summary && $("show-heat").checked) past.showLegend(paintHeat(view, past.summary.heatmap));
  if (models.bias && $("show-bias").checked) paintBias(view, models.bias);
  if (panel === "calibrate") paintMarks(view, calibration.shown);
  paintReferences(view, references.all);
  const chosen = isLive && live?.tags.get(card.id);
  if (chosen) paintRanges(view, anchors.all, ranges.latest, chosen, anchors.usualHeight);
  paintAnchors(view, anchors.all, panel === "anchors" ? [anchors.draft, learning.walk?.result?.misplaced].filter(Boolean) : []);
  for (const { name, polygon, inside } of zones.all) if (name !== zones.form.editing) paintZone(view, polygon, { name, isOccupied: isLive && inside.size > 0 });
  if (zones.form.isOpen) paintZone(view, zones.form.corners, { isDraft: true });
  if (past.summary && $("show-path").checked) paintPaths(view, past.paths(), past.longestStep);
  if (isLive && live) paintAlerts(view, alerts.open, live.tags);
  paintTags(view, tags, Object.fromEntries(["raw", "trails", "r95"].map((name) => [name, $(`show-${name}`).checked])), card.id);
}

/** The time of the tag that was heard last. The highest of all might be one wrong timestamp. */
function newestTime() {
  const last = [...live.tags.values()].reduce((best, { now }) => (best?.seq > now.seq ? best : now), null);
  return last?.t ?? Date.now() / 1000;
}

function everything() {
  const places = past.summary?.heatmap.cells ?? shownTags().map(({ now }) => [now.x, now.y]);
  const marks = panel === "calibrate" ? calibration.shown.marks.map(({ x, y }) => [x, y]) : [];
  const around = [...places, ...marks, ...anchors.all.map(({ x, y }) => [x, y])].flatMap(([x, y]) => [[x - 1, y - 1], [x + 1, y + 1]]);
  return [...plan.corners(), ...zones.all.flatMap(({ polygon }) => polygon), ...around];
}

function fitUnlessTouched(onlyIfHidden) {
  stage.setYDown(plan.yDown);
  $("canvas").classList.toggle("on-paper", Boolean(plan.shown));
  if (!stage.touched && !zones.form.isOpen && !anchors.draft) stage.fit(everything(), onlyIfHidden);
  redraw();
}

function select(id) {
  card.choose(id);
  const now = live.tags.get(id)?.now;
  if (now) stage.bringIntoView(now.x, now.y);
  if (id !== null && panel !== "tags") showPanel("tags");
  tick();
}

function selectNear(x, y, reach) {
  const distance = ({ now }) => Math.hypot(now.x - x, now.y - y);
  const [nearest] = shownTags().filter((tag) => distance(tag) < reach).sort((a, b) => distance(a) - distance(b));
  if (nearest) select(nearest.id);
}

function showPanel(name, tag) {
  panel = document.body.dataset.panel = name;
  sessionStorage.setItem("panel", name);
  for (const button of document.querySelectorAll("nav button")) {
    button.ariaPressed = button.dataset.panel === name;
    $(`${button.dataset.panel}-panel`).hidden = button.dataset.panel !== name;
  }
  document.querySelector('nav [aria-pressed="true"]').scrollIntoView({ block: "nearest", inline: "center" });
  past.close();
  reports.close();
  if (name !== "zones") zones.form.close();
  if (live.loaded && name === "history") past.open([...live.tags.keys()], live.tags.get(tag));
  if (live.loaded && name === "reports") reports.period.begin();
  if (["calibrate", "anchors", "setup"].includes(name)) {
    const tags = [...live.tags.keys()].sort().slice(0, 2000);
    $("known-tags").replaceChildren(...tags.map((value) => element("option", { value }, directory.nameOf(value))));
  }
  refresh();
  tick();
}

function connect(name) {
  live?.close();
  let isFirst = true;
  const connection = async (connected) => {
    isConnected = connected;
    if (!connected) return tick();
    await directory.refresh().catch(() => {});
    live.setHeard(directory.tags);
    if (isFirst && ["history", "reports"].includes(panel)) showPanel(panel);
    isFirst = false;
    await refresh();
    fitUnlessTouched(false);
  };
  const change = () => {
    const followed = card.following && live.tags.get(card.id)?.now;
    if (followed && panel !== "history") stage.centreOn(followed.x, followed.y);
    redraw();
  };
  live = new Live(name, { connection, change, events: (events) => zones.addEvents(events), alerts: (given) => alerts.add(given) });
}

function enter(name) {
  [stage.touched, room, isConnected] = [false, null, null];
  past.room = reports.room = name;
  card.choose(null);
  for (const part of [directory, list, zones, alerts, rules, plan, calibration, anchors, learning]) part.enter(name);
  history.replaceState(null, "", `#${encodeURIComponent(name)}`);
  connect(name);
  showPanel(panel);
}

/** Fetch what the websocket does not carry. A failure shows as a disconnection there, so it is not told twice. */
async function refresh() {
  try {
    await need("read");
    const { rooms } = await get("v1/rooms");
    setOptions($("room"), rooms.map(({ name }) => [name]));
    const wanted = live?.room ?? decodeURIComponent(location.hash.slice(1));
    const found = rooms.find(({ name }) => name === wanted) ?? rooms.find(({ name }) => name === "default");
    $("room").value = found.name;
    if (found.name !== live?.room) return enter(found.name);
    // A new snapshot is without the erased tag.
    if (found.erased_tags > room?.erased_tags) connect(found.name);
    room = found;
    showRoom(room);
    references.show(room);
    await Promise.all([
      directory.refresh(room.details_version).then((isNew) => isNew && setOptions($("known-groups"), directory.groups.map((group) => [group]))),
      zones.refresh(panel === "zones"),
      alerts.refresh(panel === "alerts"),
      plan.refresh(),
      models.refresh(room, panel === "setup"),
      anchors.refresh(room).then(() => learning.refresh(found.range_calibration)),
      panel === "alerts" && rules.refresh(),
      panel === "calibrate" && calibration.refresh(room.calibration),
      panel === "site" && site.refresh(rooms),
    ]);
    tick();
  } catch {
    if (!live) setBadge($("connection"), "Disconnected", false);
  }
}

function tick() {
  if (!live) return;
  if (isConnected === false) setBadge($("connection"), "Disconnected", false, "Trying again");
  else if (panel === "history") setBadge($("connection"), "History", false, "The map shows the past.");
  else setBadge($("connection"), isConnected ? "Live" : "Connecting", Boolean(isConnected));
  alerts.showCount();
  if (panel === "tags") list.show(live.tags, card.id);
  if (panel === "tags") card.show(live.tags.get(card.id), room?.calibrated);
  if (panel === "zones") zones.show();
  if (panel === "alerts") alerts.show();
  if (panel === "calibrate" && live.loaded) calibration.form.offer([...live.tags.keys()], plan.corners());
  $("empty").hidden = !live.loaded || live.tags.size > 0 || panel !== "tags";
  fitUnlessTouched(true);
}

followTheme(redraw);
offerSheets(directory, refresh);
for (const type of ["input", "click", "submit"]) document.addEventListener(type, clearNotice, { capture: true });
$("room").onchange = () => enter($("room").value);
$("layers").onchange = redraw;
$("fit").onclick = () => {
  card.following = false;
  stage.fit(everything());
};
for (const button of document.querySelectorAll("nav button")) button.onclick = () => live && showPanel(button.dataset.panel);
stage.map.on("dragstart", () => (card.following = false));
stage.onClick((x, y, metresPerPixel) => {
  if (panel === "calibrate" && !calibration.walk) calibration.form.tap(x, y);
  else if (panel === "anchors") anchors.tap(x, y, 16 * metresPerPixel);
  else if (zones.form.isOpen) zones.form.addCorner(x, y);
  else if (["tags", "zones", "alerts"].includes(panel)) selectNear(x, y, 22 * metresPerPixel);
});
setInterval(tick, 500);
setInterval(() => ranges.follow(live?.room, anchors.all.length > 0 && panel !== "history" && live.tags.get(card.id)), 200);
for (;;) {
  await refresh();
  await new Promise((resolve) => setTimeout(resolve, 2000));
}
