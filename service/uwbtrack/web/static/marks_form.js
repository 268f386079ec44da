// The first step of a guided calibration: the tag to carry, and the marks.

import { $, reporting } from "./dom.js";

const SPACING = 3.5;
const CLOSEST = 1.5;
const MOST_ALONG_A_SIDE = 7;

/** Places along one side of the room: clear of the walls, a few steps apart, and on half metres. */
function spread(start, length) {
  const inset = Math.min(1, length / 6);
  const gaps = Math.min(MOST_ALONG_A_SIDE - 1, Math.max(1, Math.round((length - 2 * inset) / SPACING)));
  return Array.from({ length: gaps + 1 }, (_, i) => Math.round(2 * (start + inset + (i * (length - 2 * inset)) / gaps)) / 2);
}

/** A line is x and y, perhaps after a name. Its commas part the values, unless spaces or semicolons do. */
function parseMark(line) {
  let words = line.trim().split(/\s*;\s*|,?\s+/);
  if (words.length < 2 || /^[^\d-].*,/.test(words.at(-2))) words = line.trim().split(/\s*,\s*/);
  const [x, y] = words.slice(-2).map((word) => (word ? Number(word.replace(",", ".").replace("−", "-")) : NaN));
  return { name: words.slice(0, -2).join(" "), x, y, line };
}

export class MarksForm {
  #form = $("marks-form");

  constructor(onChange, onStart) {
    this.onChange = onChange;
    this.#form.oninput = () => this.#changed();
    this.#form.onsubmit = reporting(() => onStart(this.#walk()));
    $("suggest").onclick = reporting(() => this.#suggest());
  }

  get marks() {
    return this.#lines().filter(({ x, y }) => Number.isFinite(x + y));
  }

  /** Marks take effort to type, so the browser keeps them for each room. */
  enter(room) {
    this.key = `marks ${room}`;
    this.#form.reset();
    const { tag = "", marks = "", frame = false } = JSON.parse(localStorage.getItem(this.key)) ?? {};
    this.#form.tag.value = tag;
    this.#form.marks.value = marks;
    this.#form.frame.checked = frame;
  }

  /** Fill in what is still empty from the room's tags, and from its plan's corners, less a plan's usual margin. */
  offer(tags, points) {
    if (!this.#form.tag.value && tags.length === 1) this.#form.tag.value = tags[0];
    if (this.#form.width.value || !points.length) return;
    const axes = [0, 1].map((axis) => points.map((point) => point[axis]));
    const spans = axes.map((values) => Math.max(...values) - Math.min(...values));
    if (Math.min(...spans) < 4) return;
    [this.#form.left.value, this.#form.bottom.value] = axes.map((values, axis) => Math.round(Math.min(...values) + spans[axis] / 8));
    [this.#form.width.value, this.#form.depth.value] = spans.map((span) => Math.round(0.75 * span));
  }

  /** A tap adds a mark, or removes the one that it is near. */
  tap(x, y) {
    const lines = this.#lines();
    const kept = lines.filter((mark) => !(Math.hypot(mark.x - x, mark.y - y) < CLOSEST / 2)).map(({ line }) => line);
    this.#form.marks.value = (kept.length < lines.length ? kept : [...kept, `${x.toFixed(1)}, ${y.toFixed(1)}`]).join("\n");
    this.#changed();
  }

  #lines() {
    const lines = this.#form.marks.value.split("\n").filter((line) => line.trim());
    return lines.map(parseMark).map((mark, index) => ({ ...mark, name: mark.name || `${index + 1}` }));
  }

  #suggest() {
    const sizes = [this.#form.width.valueAsNumber, this.#form.depth.valueAsNumber];
    if (!sizes.every((size) => size >= 3)) throw new Error("Give the width and the depth of the area, 3 m or more each.");
    const [xs, ys] = [this.#form.left, this.#form.bottom].map(({ value }, axis) => spread(Number(value), sizes[axis]));
    const rows = ys.map((y, row) => (row % 2 ? [...xs].reverse() : xs).map((x) => `${x}, ${y}`));
    this.#form.marks.value = rows.flat().join("\n");
    this.#changed();
  }

  #changed() {
    const { tag, marks, frame } = this.#form;
    localStorage.setItem(this.key, JSON.stringify({ tag: tag.value, marks: marks.value, frame: frame.checked }));
    this.onChange();
  }

  #walk() {
    const bad = this.#lines().find(({ x, y }) => !Number.isFinite(x + y));
    if (bad) throw new Error(`“${bad.line}” is not a mark. Write x, y in metres, such as 4.5, 1.`);
    if (this.marks.length < 3) throw new Error("Give three marks or more. About twelve do well.");
    this.#changed();
    const marks = this.marks.map(({ name, x, y }) => ({ name, x, y }));
    return { tag: this.#form.tag.value, marks, fit_frame: this.#form.frame.checked };
  }
}
