// The zones panel: the zones with who is in them, and recent events.

import { change, get, roomPath } from "./api.js";
import { $, button, element, entry, inOrder, listed, setChildren } from "./dom.js";
import { clockTime } from "./time.js";
import { ZoneForm } from "./zone_form.js";

const MOST_EVENTS = 40;
const VERBS = { moved: "left", timeout: "fell silent in", deleted: "was in the deleted zone" };

export class Zones {
  all = [];
  #events = [];
  #byTag = null;

  constructor(stage, directory) {
    Object.assign(this, { stage, directory });
    this.form = new ZoneForm(stage, (...saved) => this.#save(...saved));
    $("draw-zone").onclick = () => this.form.open();
  }

  enter(room) {
    [this.room, this.#events] = [room, []];
    this.#set([]);
    this.form.close();
  }

  /** The names of the zones that each tag is in. */
  byTag() {
    if (!this.#byTag) {
      this.#byTag = new Map();
      for (const { name, inside } of this.all) for (const tag of inside) this.#byTag.set(tag, [...(this.#byTag.get(tag) ?? []), name]);
    }
    return this.#byTag;
  }

  async refresh(withEvents) {
    const { room } = this;
    const stored = withEvents && get(`${roomPath(room)}/events?newest=true&limit=${MOST_EVENTS}`);
    const [{ zones }, { events }] = await Promise.all([get(`${roomPath(room)}/zones`), stored]);
    if (room !== this.room) return;
    if (events) this.#events = events;
    this.#set(zones);
  }

  addEvents(events) {
    for (const { type, tag, zone } of events) this.all.find(({ name }) => name === zone)?.inside[type === "enter" ? "add" : "delete"](tag);
    const newer = events.filter(({ id }) => id > (this.#events[0]?.id ?? 0)).reverse();
    [this.#events, this.#byTag] = [[...newer, ...this.#events].slice(0, MOST_EVENTS), null];
  }

  show() {
    const { nameOf } = this.directory;
    const zoneEntry = ({ name, inside }) => {
      const edit = () => this.form.open(this.all.find((zone) => zone.name === name));
      const buttons = [button("Edit", edit, { ariaLabel: `Edit ${name}` }), button("✕", () => this.#delete(name), { ariaLabel: `Delete ${name}` })];
      return entry(name, [inside.size ? `${inside.size} inside: ${listed([...inside].map(nameOf).sort(inOrder))}` : "Nobody is inside"], ...buttons);
    };
    const eventEntry = ({ type, reason, tag, zone, t }) =>
      element("li", {}, element("time", {}, clockTime(t)), ` ${nameOf(tag)} ${type === "enter" ? "entered" : VERBS[reason]} ${zone}`);
    setChildren($("zones"), this.all.map(zoneEntry));
    setChildren($("events"), this.#events.map(eventEntry));
    $("no-events").hidden = this.#events.length > 0;
  }

  #set(zones) {
    [this.all, this.#byTag] = [zones.map((zone) => ({ ...zone, inside: new Set(zone.inside) })), null];
    this.stage.redraw();
  }

  #path(name) {
    return `${roomPath(this.room)}/zones/${encodeURIComponent(name)}`;
  }

  async #delete(name) {
    if (!confirm(`Delete the zone “${name}”?`)) return;
    await change("DELETE", this.#path(name));
    await this.refresh();
  }

  /** A new zone that takes the name of an old one is that zone redrawn, and keeps the settings that were not changed. */
  async #save(name, oldName, settings, changed) {
    const { inside, ...redrawn } = (!oldName && this.all.find((zone) => zone.name === name)) || {};
    if (inside && !confirm(`Give the zone “${name}” this new shape?`)) return;
    const query = oldName ? `?${new URLSearchParams({ replaces: oldName })}` : "";
    await change("PUT", this.#path(name) + query, { json: { ...settings, ...redrawn, ...changed } });
    this.form.close();
    await this.refresh();
  }
}
