// The layers of the map. Each takes the view that the stage gives.

import { labelAtOneOf } from "./labels.js";

export function paintGrid({ pen, width, height, scale, left, top, up, x, y, colour }) {
  const decade = 10 ** Math.floor(Math.log10(60 / scale));
  const step = [1, 2, 5, 10].map((factor) => factor * decade).find((size) => size * scale >= 60);
  const metres = (value) => `${Number(value.toFixed(3))} m`;
  pen.font = "11px system-ui, sans-serif";
  const line = (box, text, at) => {
    pen.fillStyle = colour("grid");
    pen.fillRect(...box);
    pen.fillStyle = colour("faint");
    pen.fillText(text, ...at);
  };
  for (let i = Math.ceil(left / step); x(i * step) < width; i++) {
    line([Math.round(x(i * step)), 0, 1, height], metres(i * step), [x(i * step) + 4, height - 5]);
  }
  for (let i = up * Math.floor((up * top) / step); y(i * step) < height - 16; i -= up) {
    line([0, Math.round(y(i * step)), width, 1], metres(i * step), [4, y(i * step) - 4]);
  }
}

export function paintPlan({ pen, x, y }, { image, toRoom }) {
  const [origin, right, down] = [toRoom(0, 0), toRoom(1, 0), toRoom(0, 1)].map(([across, up]) => [x(across), y(up)]);
  pen.save();
  pen.transform(right[0] - origin[0], right[1] - origin[1], down[0] - origin[0], down[1] - origin[1], ...origin);
  pen.imageSmoothingQuality = "medium";
  // A drawing is made for white paper, also where it is transparent.
  pen.fillStyle = "#fff";
  pen.fillRect(0, 0, image.width, image.height);
  pen.drawImage(image, 0, 0);
  pen.restore();
}

export function heatColour(share) {
  const heat = share ** 0.6;
  return `hsl(${250 + 140 * heat} 90% 60% / ${0.15 + 0.75 * heat})`;
}

const heatImages = new WeakMap();

/** One pixel a cell, so that stretching it blends the cells. Cells are pooled if the room is too wide for that. */
function heatImage({ cell, cells }) {
  const [xs, ys] = [0, 1].map((axis) => cells.map((values) => values[axis]));
  const [left, top] = [Math.min(...xs), Math.max(...ys) + cell];
  const span = [Math.max(...xs) + cell - left, top - Math.min(...ys)];
  const size = cell * Math.max(2, Math.ceil(Math.max(...span) / cell / 1000));
  const [width, height] = span.map((metres) => Math.ceil(metres / size) + 2);
  const seconds = new Map();
  for (const [x, y, spent] of cells) {
    const index = (1 + Math.floor((top - y - cell / 2) / size)) * width + 1 + Math.floor((x + cell / 2 - left) / size);
    seconds.set(index, (seconds.get(index) ?? 0) + spent);
  }
  const most = Math.max(...seconds.values());
  const pen = new OffscreenCanvas(width, height).getContext("2d");
  for (const [index, spent] of seconds) {
    pen.fillStyle = heatColour(spent / most);
    pen.fillRect(index % width, Math.floor(index / width), 1, 1);
  }
  return { image: pen.canvas, left: left - size, top: top + size, size, most };
}

/** Return the side of a square in metres, and the most seconds that were spent in one. */
export function paintHeat({ pen, scale, up, x, y }, heatmap) {
  if (!heatmap.cells.length) return null;
  if (!heatImages.has(heatmap)) heatImages.set(heatmap, heatImage(heatmap));
  const { image, left, top, size, most } = heatImages.get(heatmap);
  pen.save();
  pen.transform(size * scale, 0, 0, up * size * scale, x(left), y(top));
  pen.drawImage(image, 0, 0);
  pen.restore();
  return { size, most };
}

export function paintZone(view, polygon, { name, isOccupied, isDraft }) {
  const { pen, x, y, colour } = view;
  const corners = polygon.map(([across, up]) => [x(across), y(up)]);
  const outline = new Path2D();
  for (const corner of corners) outline.lineTo(...corner);
  outline.closePath();
  pen.fillStyle = pen.strokeStyle = colour(isDraft ? "accent" : "zone");
  pen.globalAlpha = isOccupied ? 0.18 : 0.06;
  pen.fill(outline);
  Object.assign(pen, { globalAlpha: 1, lineWidth: 1.5 });
  pen.setLineDash([6, 4]);
  pen.stroke(outline);
  pen.setLineDash([]);
  if (isDraft) return;
  const [left, top] = corners.reduce((best, corner) => (corner[0] + corner[1] < best[0] + best[1] ? corner : best));
  labelAtOneOf(view, name, [16, 31, -6].map((down) => [Math.max(left, 0) + 6, top + down]).filter(() => corners.some(([across]) => across > 40)), colour("zone"));
}
