// The layers of the map. Each takes the view that the stage gives.

const TURN = 2 * Math.PI;
// The most trail points in a frame, and the most tags that get names. They keep a crowd smooth and legible.
const POINT_BUDGET = 5000;
const LABELLED = 40;

export function label({ pen, colour, width }, text, x, y, fill) {
  pen.font = `600 ${width < 500 ? 10 : 12}px system-ui, sans-serif`;
  pen.lineWidth = 3;
  pen.lineJoin = "round";
  pen.strokeStyle = colour("panel");
  pen.strokeText(text, x, y);
  pen.fillStyle = fill;
  pen.fillText(text, x, y);
}

export function paintGrid({ pen, width, height, scale, left, top, x, y, colour }) {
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
  for (let i = Math.floor(top / step); y(i * step) < height - 16; i--) {
    line([0, Math.round(y(i * step)), width, 1], metres(i * step), [4, y(i * step) - 4]);
  }
}

export function paintPlan({ pen, x, y }, { image, toRoom }) {
  const [origin, right, down] = [toRoom(0, 0), toRoom(1, 0), toRoom(0, 1)].map(([across, up]) => [x(across), y(up)]);
  pen.save();
  pen.transform(right[0] - origin[0], right[1] - origin[1], down[0] - origin[0], down[1] - origin[1], ...origin);
  pen.imageSmoothingQuality = "medium";
  pen.drawImage(image, 0, 0);
  pen.restore();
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
    const heat = (spent / most) ** 0.6;
    pen.fillStyle = `hsl(${250 + 140 * heat} 90% 60% / ${0.15 + 0.75 * heat})`;
    pen.fillRect(index % width, Math.floor(index / width), 1, 1);
  }
  return { image: pen.canvas, left: left - size, top: top + size, size };
}

export function paintHeat({ pen, scale, x, y }, heatmap) {
  if (!heatmap.cells.length) return;
  if (!heatImages.has(heatmap)) heatImages.set(heatmap, heatImage(heatmap));
  const { image, left, top, size } = heatImages.get(heatmap);
  pen.drawImage(image, x(left), y(top), image.width * size * scale, image.height * size * scale);
}

export function paintZone(view, { name, polygon, inside }, isDraft = false) {
  const { pen, x, y, colour } = view;
  const outline = new Path2D();
  for (const [across, up] of polygon) outline.lineTo(x(across), y(up));
  outline.closePath();
  pen.fillStyle = pen.strokeStyle = colour(isDraft ? "accent" : "zone");
  pen.globalAlpha = inside?.length ? 0.16 : 0.06;
  pen.fill(outline);
  pen.globalAlpha = 1;
  pen.lineWidth = 1.5;
  pen.setLineDash([6, 4]);
  pen.stroke(outline);
  pen.setLineDash([]);
  if (isDraft) for (const [across, up] of polygon) pen.fillRect(x(across) - 4, y(up) - 4, 8, 8);
  else {
    const [across, up] = polygon.reduce((best, corner) => (corner[1] - corner[0] > best[1] - best[0] ? corner : best));
    label(view, name, x(across) + 6, y(up) + 16, colour("zone"));
  }
}

/** Each tag is { name, colour, stale, now, trail }, where a point has x and y, and may have r95 and raw_x. */
export function paintTags(view, all, show, selected) {
  const { pen, width, height, scale, x, y, colour } = view;
  const near = (value, size) => value > -150 && value < size + 150;
  const tags = all.filter(({ now }) => near(x(now.x), width) && near(y(now.y), height));
  const points = Math.max(2, Math.floor(POINT_BUDGET / tags.length));
  const crowded = tags.length > LABELLED;
  const dot = crowded ? 3 : 4.5;
  const disc = (point, radius) => {
    pen.beginPath();
    pen.arc(x(point.x), y(point.y), radius, 0, TURN);
    pen.fill();
  };
  const faint = colour("faint");
  const rim = colour("panel");
  for (const tag of tags) {
    const trail = tag.stale ? [] : tag.trail.slice(-points);
    pen.fillStyle = pen.strokeStyle = tag.stale ? faint : tag.colour;
    pen.globalAlpha = 0.6;
    for (const { raw_x, raw_y } of show.raw ? trail.slice(crowded ? -2 : 0) : []) {
      if (raw_x !== undefined) pen.fillRect(x(raw_x) - 1.5, y(raw_y) - 1.5, 3, 3);
    }
    if (show.trails) {
      pen.globalAlpha = 0.9;
      pen.lineWidth = crowded ? 1 : 2.2;
      pen.lineJoin = "round";
      pen.beginPath();
      for (const point of trail) pen.lineTo(x(point.x), y(point.y));
      pen.stroke();
    }
    pen.globalAlpha = 0.28;
    if (show.r95 && tag.now.r95 * scale > dot) disc(tag.now, tag.now.r95 * scale);
    pen.globalAlpha = tag.stale ? 0.6 : 1;
    disc(tag.now, tag.name === selected ? dot + 3 : dot);
    if (!crowded) {
      pen.strokeStyle = rim;
      pen.lineWidth = 1;
      pen.stroke();
    }
  }
  pen.globalAlpha = 1;
  for (const { name, now, stale } of tags.filter((tag) => !crowded || tag.name === selected)) {
    label(view, name, x(now.x) + 10, y(now.y) - 8, stale ? faint : colour("ink"));
  }
}
