// The map's layers for calibration: marks and legs, reference points, and the bias map.

import { label } from "./labels.js";

const ARROW_SPACING = 44;

function line({ pen, x, y }, from, to) {
  pen.beginPath();
  pen.moveTo(x(from.x), y(from.y));
  pen.lineTo(x(to.x), y(to.y));
  pen.stroke();
}

/** Legs that were walked are green, and thicker for each pass. */
export function paintMarks(view, { marks, legs, here, next }) {
  const { pen, x, y, colour } = view;
  for (const { marks: [a, b], passes } of legs) {
    Object.assign(pen, { strokeStyle: colour(passes ? "good" : "faint"), lineWidth: passes ? Math.min(8, 2 + passes) : 1, globalAlpha: 0.45 });
    line(view, marks[a], marks[b]);
  }
  Object.assign(pen, { strokeStyle: colour("accent"), lineWidth: 3, globalAlpha: 1 });
  pen.setLineDash([7, 5]);
  if (here !== undefined) line(view, marks[here], marks[next]);
  pen.setLineDash([]);
  marks.forEach((mark, index) => {
    const size = index === next ? 9 : 5;
    pen.fillStyle = colour(index === next ? "accent" : "ink");
    pen.fillRect(x(mark.x) - size, y(mark.y) - 1.5, 2 * size, 3);
    pen.fillRect(x(mark.x) - 1.5, y(mark.y) - size, 3, 2 * size);
    label(view, mark.name, x(mark.x) + 6, y(mark.y) + 15, pen.fillStyle);
  });
}

export function paintReferences({ pen, x, y, colour }, references) {
  for (const { reference: [across, up], drifted } of references) {
    Object.assign(pen, { strokeStyle: colour(drifted ? "warn" : "good"), lineWidth: 2 });
    pen.strokeRect(x(across) - 7, y(up) - 7, 14, 14);
  }
}

/** Each arrow shows which way readings are off there, to the scale in the corner. */
export function paintBias(view, { origin, step, bias_x, bias_y, offset }) {
  const { pen, scale, x, y, colour, height } = view;
  const stride = Math.max(1, Math.round(ARROW_SPACING / scale / step));
  const arrows = [];
  for (let row = 0; row < bias_x.length; row += stride) {
    for (let column = 0; column < bias_x[0].length; column += stride) {
      const [own, at] = [[bias_x[row][column], bias_y[row][column]], [origin[0] + column * step, origin[1] + row * step]];
      if (own[0] || own[1]) arrows.push([x(at[0]), y(at[1]), own[0] + offset[0], own[1] + offset[1]]);
    }
  }
  const longest = Math.max(0.05, ...arrows.map(([, , dx, dy]) => Math.hypot(dx, dy)));
  const key = Number(longest.toPrecision(1));
  const pixels = (0.9 * ARROW_SPACING) / longest;
  Object.assign(pen, { strokeStyle: colour("warn"), lineWidth: 1.3 });
  pen.beginPath();
  for (const [left, top, dx, dy] of [...arrows, [48, height - 32, key, 0]]) {
    const [across, down] = [dx * pixels, -view.up * dy * pixels];
    const [tipX, tipY, head] = [left + across, top + down, Math.min(0.35, 5 / Math.hypot(across, down))];
    pen.moveTo(left, top);
    pen.lineTo(tipX, tipY);
    pen.moveTo(tipX - head * (across + down / 2), tipY - head * (down - across / 2));
    pen.lineTo(tipX, tipY);
    pen.lineTo(tipX - head * (across - down / 2), tipY - head * (down + across / 2));
  }
  pen.stroke();
  label(view, `${key} m of bias`, 56 + key * pixels, height - 28, colour("warn"));
}
