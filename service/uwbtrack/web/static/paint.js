// The layers of the map. Each takes the view that the stage gives.

const TURN = 2 * Math.PI;
// The most trail points in a frame, and the most tags that get names. They keep a crowd smooth and legible.
const POINT_BUDGET = 5000;
const LABELLED = 40;

function label({ pen, colour }, text, x, y, fill) {
  pen.font = "600 12px system-ui, sans-serif";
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
  pen.drawImage(image, 0, 0);
  pen.restore();
}

export function paintHeat({ pen, scale, x, y }, { cell, cells }) {
  const most = cells.reduce((largest, [, , seconds]) => Math.max(largest, seconds), 0);
  for (const [left, bottom, seconds] of cells) {
    const heat = Math.sqrt(seconds / most);
    pen.fillStyle = `hsl(${48 - 48 * heat} 95% 52% / ${0.15 + 0.65 * heat})`;
    pen.fillRect(x(left), y(bottom + cell), cell * scale, cell * scale);
  }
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
  const dot = crowded ? 3 : 5.5;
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
    pen.globalAlpha = 0.5;
    for (const { raw_x, raw_y } of show.raw ? trail.slice(crowded ? -2 : -50) : []) {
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
    pen.globalAlpha = 0.2;
    if (show.r95 && tag.now.r95 * scale > dot) disc(tag.now, tag.now.r95 * scale);
    pen.globalAlpha = tag.stale ? 0.6 : 1;
    disc(tag.now, tag.name === selected ? dot + 3 : dot);
    if (!crowded) {
      pen.strokeStyle = rim;
      pen.lineWidth = 1.2;
      pen.stroke();
    }
  }
  pen.globalAlpha = 1;
  for (const { name, now, stale } of tags.filter((tag) => !crowded || tag.name === selected)) {
    label(view, name, x(now.x) + 10, y(now.y) - 8, stale ? faint : colour("ink"));
  }
}
