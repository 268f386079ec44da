// Text on the map. Each view keeps the boxes that its labels have taken, so that later ones can avoid them.

const HEIGHT = 13;
// Places for a label around its point, nearest first, as a direction and a distance in pixels.
const AROUND = [10, 26, 44, 64, 86].flatMap((distance) => [[1, -1], [1, 1], [-1, -1], [-1, 1], [1, 0], [-1, 0], [0.1, -1], [0.1, 1], [-0.1, -1], [-0.1, 1]].map((way) => [...way, distance]));

const overlaps = (a, b) => a.left < b.right && b.left < a.right && a.top < b.bottom && b.top < a.bottom;

function boxOf({ pen, width }, text, x, y) {
  pen.font = `600 ${width < 500 ? 11 : 12}px system-ui, sans-serif`;
  return { left: x - 2, right: x + pen.measureText(text).width + 2, top: y - HEIGHT + 2, bottom: y + 4 };
}

const isFree = ({ taken, width, height }, box) =>
  box.left >= 0 && box.right <= width && box.top >= 0 && box.bottom <= height && !taken.some((other) => overlaps(box, other));

export function label(view, text, x, y, fill) {
  const { pen, colour, taken } = view;
  taken.push(boxOf(view, text, x, y));
  Object.assign(pen, { lineWidth: 3, lineJoin: "round", strokeStyle: colour("panel"), fillStyle: fill });
  pen.strokeText(text, x, y);
  pen.fillText(text, x, y);
}

export function keepClear({ taken }, x, y, radius) {
  taken.push({ left: x - radius, right: x + radius, top: y - radius, bottom: y + radius });
}

/** Write at the first of some [x, y] places that is free, or not at all. Return that place's index. */
export function labelAtOneOf(view, text, places, fill) {
  const index = places.findIndex(([x, y]) => isFree(view, boxOf(view, text, x, y)));
  if (index >= 0) label(view, text, ...places[index], fill);
  return index;
}

/** Write beside a point, with a line to it. It stays at `last`, its place of the frame before, while it can. */
export function labelBeside(view, text, x, y, { fill, line, last }) {
  const { pen } = view;
  const { left, right } = boxOf(view, text, 0, 0);
  const ways = last?.[2] === AROUND[0][2] ? [last, ...AROUND] : AROUND;
  const ends = ways.map(([across, down, distance]) => [x + across * distance, y + down * 0.8 * distance]);
  const index = labelAtOneOf(view, text, ends.map(([endX, endY], at) => [ways[at][0] > 0 ? endX : endX - (right - left - 4), endY + 4]), fill);
  if (index >= 0) {
    // The line goes on under the text, in the point's own colour.
    const [[across], [endX, endY]] = [ways[index], ends[index]];
    Object.assign(pen, { strokeStyle: line, lineWidth: 1.2 });
    pen.beginPath();
    for (const corner of [[x, y], [endX, endY + 6], [endX + Math.sign(across) * (right - left - 4), endY + 6]]) pen.lineTo(...corner);
    pen.stroke();
  }
  return ways[index];
}
