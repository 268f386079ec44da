// The map's layers for ranges: anchors, and a tag's ranges as circles.

import { isUnwell } from "./anchors.js";
import { label } from "./labels.js";

const LABELLED = 60;

function triangle({ pen, x, y }, at) {
  pen.beginPath();
  for (const [right, down] of [[0, -8], [7, 5], [-7, 5]]) pen.lineTo(x(at.x) + right, y(at.y) + down);
  pen.closePath();
}

/** `outlined` are places where an anchor is not yet: one being placed, or where a misplaced one seems to be. */
export function paintAnchors(view, anchors, outlined) {
  const { pen, x, y, width, height, colour } = view;
  const visible = anchors.filter((at) => x(at.x) > -50 && x(at.x) < width + 10 && y(at.y) > -20 && y(at.y) < height + 20);
  for (const anchor of visible) {
    pen.fillStyle = colour(isUnwell(anchor) ? "warn" : "ink");
    triangle(view, anchor);
    pen.fill();
    if (visible.length <= LABELLED) label(view, anchor.anchor, x(anchor.x) + 9, y(anchor.y) + 4, pen.fillStyle);
  }
  for (const place of outlined) {
    Object.assign(pen, { strokeStyle: colour("accent"), lineWidth: 2 });
    triangle(view, place);
    pen.stroke();
    label(view, place.anchor, x(place.x) + 9, y(place.y) + 4, colour("accent"));
  }
}

/** A circle is a range as it was measured, seen from above at the tag's height. */
export function paintRanges({ pen, scale, x, y }, anchors, ranges, tag, usualHeight) {
  Object.assign(pen, { strokeStyle: tag.colour, lineWidth: 1.3, globalAlpha: 0.7 });
  for (const anchor of anchors) {
    const [range, rise] = [ranges.get(anchor.anchor), anchor.z - (tag.now.z ?? usualHeight)];
    if (!(range > Math.abs(rise))) continue;
    pen.beginPath();
    pen.arc(x(anchor.x), y(anchor.y), scale * Math.sqrt(range ** 2 - rise ** 2), 0, 2 * Math.PI);
    pen.stroke();
  }
  pen.globalAlpha = 1;
}
