// The zones panel: the list, drawing a new one, and recent events.

import { change, get, roomPath } from "./api.js";
import { $, clockTime, element, reporting, row } from "./dom.js";

const MOST_EVENTS = 40;
const VERBS = { moved: "left", timeout: "fell silent in", deleted: "was in the deleted zone" };

export class Zones {
  all = [];
  #form = $("zone-form");
  #shown = "";

  constructor(redraw) {
    this.redraw = redraw;
    $("draw-zone").onclick = () => this.#setDrawing(true);
    this.#form.onreset = () => this.#setDrawing(false);
    this.#form.oninput = redraw;
    this.#form.onsubmit = reporting(() => this.#save());
  }

  get drawing() {
    return !this.#form.hidden;
  }

  get draft() {
    const lines = this.drawing ? this.#form.corners.value.split("\n").filter((line) => line.trim()) : [];
    return lines.map((line) => line.trim().split(/[\s,;]+/).map(Number));
  }

  enter(room) {
    this.room = room;
    this.#show([]);
    this.#form.reset();
    $("events").replaceChildren();
  }

  addCorner(x, y) {
    this.#form.corners.value = `${this.#form.corners.value.trim()}\n${x.toFixed(2)}, ${y.toFixed(2)}`.trim();
    this.redraw();
  }

  async refresh() {
    const { room } = this;
    const { zones } = await get(`${roomPath(room)}/zones`);
    if (room === this.room) this.#show(zones);
  }

  addEvents(events) {
    for (const { type, tag, zone } of events) {
      const found = this.all.find(({ name }) => name === zone);
      if (found) found.inside = [...found.inside.filter((other) => other !== tag), ...(type === "enter" ? [tag] : [])];
    }
    this.#show(this.all);
    for (const { type, reason, tag, zone, t } of events.slice(-MOST_EVENTS)) {
      $("events").prepend(element("li", {}, `${clockTime(t)}  ${tag} ${type === "enter" ? "entered" : VERBS[reason]} ${zone}`));
    }
    while ($("events").children.length > MOST_EVENTS) $("events").lastChild.remove();
    $("no-events").hidden = true;
  }

  #show(zones) {
    this.all = zones;
    const names = JSON.stringify(zones.map(({ name }) => name));
    if (names !== this.#shown) $("zones").replaceChildren(...zones.map(({ name }) => row(name, "", this.#deleter(name))));
    this.#shown = names;
    zones.forEach(({ inside }, index) => ($("zones").rows[index].cells[1].textContent = `${inside.length} inside`));
    this.redraw();
  }

  #deleter(name) {
    const onclick = reporting(async () => {
      if (!confirm(`Delete the zone “${name}”?`)) return;
      await change("DELETE", this.#path(name));
      await this.refresh();
    });
    return element("button", { className: "link", ariaLabel: `Delete ${name}`, onclick }, "✕");
  }

  #path(name) {
    return `${roomPath(this.room)}/zones/${encodeURIComponent(name)}`;
  }

  #setDrawing(drawing) {
    this.#form.hidden = !drawing;
    $("draw-zone").hidden = drawing;
    $("map").classList.toggle("drawing", drawing);
    if (drawing) this.#form.corners.focus();
    this.redraw();
  }

  async #save() {
    const name = this.#form.zone.value.trim();
    if (this.all.some((zone) => zone.name === name) && !confirm(`Replace the zone “${name}”?`)) return;
    await change("PUT", this.#path(name), { json: { polygon: this.draft, dwell: Number(this.#form.dwell.value) } });
    this.#form.reset();
    await this.refresh();
  }
}
