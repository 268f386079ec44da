// Drawing a zone, or editing one. Its corners are typed, clicked on the map, or dragged there.

import { $, reporting } from "./dom.js";

const SETTINGS = ["dwell", "timeout", "sleep", "margin", "confidence"];
const MOST_HANDLES = 100;

function distanceToEdge([x, y], [ax, ay], [bx, by]) {
  const along = Math.min(1, Math.max(0, ((x - ax) * (bx - ax) + (y - ay) * (by - ay)) / ((bx - ax) ** 2 + (by - ay) ** 2 || 1)));
  return Math.hypot(ax + along * (bx - ax) - x, ay + along * (by - ay) - y);
}

export class ZoneForm {
  /** The name of the zone that is being edited, if it is not a new one. */
  editing = null;
  #form = $("zone-form");

  constructor(stage, save) {
    this.stage = stage;
    this.#form.onreset = () => this.#setOpen(false);
    this.#form.corners.oninput = () => this.#showHandles();
    this.#form.onsubmit = reporting(() => {
      const values = (names) => Object.fromEntries(names.map((name) => [name, this.#form[name].value ? this.#form[name].valueAsNumber : null]));
      const changed = values(SETTINGS.filter((name) => this.#form[name].value !== this.#form[name].defaultValue));
      return save(this.#form.zone.value.trim(), this.editing, values(SETTINGS), { ...changed, polygon: this.corners });
    });
  }

  get isOpen() {
    return !this.#form.hidden;
  }

  get corners() {
    const lines = this.isOpen ? this.#form.corners.value.split("\n").filter((line) => line.trim()) : [];
    return lines.map((line) => line.trim().split(/[\s,;]+/).map(Number));
  }

  open(zone) {
    this.close();
    this.editing = zone?.name ?? null;
    if (zone) {
      this.#form.zone.value = zone.name;
      for (const name of SETTINGS) this.#form[name].value = zone[name] ?? "";
      this.#write(zone.polygon);
    }
    this.#setOpen(true);
    this.#form.scrollIntoView({ block: "start" });
  }

  close() {
    this.#form.reset();
  }

  /** A new zone gains its corners in order. One that is being edited gains a corner in its nearest edge. */
  addCorner(x, y) {
    const { corners } = this;
    const distances = corners.map((corner, index) => distanceToEdge([x, y], corner, corners[(index + 1) % corners.length]));
    const at = this.editing ? distances.indexOf(Math.min(...distances)) + 1 : corners.length;
    this.#write(corners.toSpliced(at, 0, [x, y].map((metres) => metres.toFixed(2))));
    this.#showHandles();
  }

  #write(corners) {
    this.#form.corners.value = corners.map((corner) => corner.join(", ")).join("\n");
  }

  #showHandles() {
    const { corners } = this;
    const canDrag = corners.length <= MOST_HANDLES && corners.every((corner) => corner.length === 2 && corner.every(Number.isFinite));
    this.stage.setHandles(canDrag ? corners : [], (index, x, y) => this.#write(this.corners.with(index, [x.toFixed(2), y.toFixed(2)])));
  }

  #setOpen(isOpen) {
    if (!isOpen) this.editing = null;
    this.#form.hidden = !isOpen;
    $("draw-zone").hidden = $("zones").hidden = isOpen;
    $("map").classList.toggle("drawing", isOpen);
    this.#showHandles();
  }
}
