// The map's layers for tags: their trails, their positions and their names, and the alerts that are open.

import { keepClear, labelBeside } from "./labels.js";

const TURN = 2 * Math.PI;
// The most trail points in a frame, and the most tags that get names. They keep a crowd smooth and legible.
const POINT_BUDGET = 5000;
const LABELLED = 40;
const LONGEST_LABEL = 28;

let labelPlaces = new Map();

function circle({ pen, x, y }, point, radius) {
  pen.beginPath();
  pen.arc(x(point.x), y(point.y), radius, 0, TURN);
}

/** Each tag is { id, name, colour, stale, now, trail }, where a point has x and y, and may have r95 and raw_x. */
export function paintTags(view, all, show, selected) {
  const { pen, width, height, scale, x, y, colour } = view;
  const near = (value, size) => value > -150 && value < size + 150;
  const tags = all.filter(({ now }) => near(x(now.x), width) && near(y(now.y), height));
  const points = Math.max(2, Math.floor(POINT_BUDGET / tags.length));
  const crowded = tags.length > LABELLED;
  const dot = crowded ? 3 : 4.5;
  const [faint, rim] = [colour("faint"), colour("panel")];
  const disc = (point, radius) => (circle(view, point, radius), pen.fill());
  for (const tag of tags) {
    const trail = tag.stale ? [] : tag.trail.slice(-points);
    pen.fillStyle = pen.strokeStyle = tag.stale ? faint : tag.colour;
    pen.globalAlpha = 0.6;
    for (const { raw_x, raw_y } of show.raw ? trail.slice(crowded ? -2 : 0) : []) {
      if (raw_x !== undefined) pen.fillRect(x(raw_x) - 1.5, y(raw_y) - 1.5, 3, 3);
    }
    if (show.trails) {
      Object.assign(pen, { globalAlpha: 0.9, lineWidth: crowded ? 1 : 2.2, lineJoin: "round" });
      pen.beginPath();
      for (const point of trail) pen.lineTo(x(point.x), y(point.y));
      pen.stroke();
    }
    pen.globalAlpha = 0.28;
    if (show.r95 && tag.now.r95 * scale > dot) disc(tag.now, tag.now.r95 * scale);
  }
  for (const tag of tags) {
    // A silent tag keeps its colour at its middle, so that it can still be told from its neighbours.
    Object.assign(pen, { globalAlpha: tag.stale ? 0.7 : 1, fillStyle: tag.colour });
    disc(tag.now, tag.id === selected ? dot + 3 : dot);
    if (!crowded) Object.assign(pen, { strokeStyle: rim, lineWidth: 1 }).stroke();
  }
  pen.globalAlpha = 1;
  paintNames(view, tags.filter(({ id }) => !crowded || id === selected), selected);
}

/** The chosen tag's name is placed first, and a name for which there is no space is left out. */
function paintNames(view, tags, selected) {
  const { x, y, colour } = view;
  const before = labelPlaces;
  labelPlaces = new Map();
  for (const { now } of tags) keepClear(view, x(now.x), y(now.y), 5);
  for (const tag of tags.toSorted((a, b) => (b.id === selected) - (a.id === selected))) {
    const text = tag.name.length > LONGEST_LABEL ? `${tag.name.slice(0, LONGEST_LABEL - 9)}…${tag.name.slice(-8)}` : tag.name;
    const style = { fill: colour(tag.stale ? "faint" : "ink"), line: tag.colour, last: before.get(tag.id) };
    labelPlaces.set(tag.id, labelBeside(view, text, x(tag.now.x), y(tag.now.y), style));
  }
}

/** A path is broken where its tag was not heard for over `longest` seconds. Its points are [t, x, y]. */
export function paintPaths({ pen, x, y }, paths, longest) {
  Object.assign(pen, { lineWidth: 1.4, lineJoin: "round", globalAlpha: 0.6 });
  for (const { track, colour } of paths) {
    pen.strokeStyle = colour;
    pen.beginPath();
    track.forEach(([t, across, up], at) => pen[at && t - track[at - 1][0] <= longest ? "lineTo" : "moveTo"](x(across), y(up)));
    pen.stroke();
  }
  pen.globalAlpha = 1;
}

/** A tag in an open alert has a ring, and a pair that is too near has a line. */
export function paintAlerts(view, alerts, live) {
  const { pen, x, y, colour } = view;
  Object.assign(pen, { strokeStyle: colour("alarm"), lineWidth: 2 });
  for (const { kind, tags } of alerts.filter(({ kind }) => kind !== "occupancy")) {
    const places = tags.map((tag) => live.get(tag)?.now).filter(Boolean);
    for (const place of places) {
      circle(view, place, 9);
      pen.stroke();
    }
    pen.beginPath();
    for (const place of kind === "proximity" ? places : []) pen.lineTo(x(place.x), y(place.y));
    pen.stroke();
  }
}
