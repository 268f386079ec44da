// The names, groups and colours of a room's tags.

import { request, roomPath } from "./api.js";
import { inOrder } from "./dom.js";

const COLOURS = ["#2f7de1", "#e08a1e", "#1fa463", "#d9489b", "#9a5be0", "#12a5b8", "#a5683a", "#8a9a1b", "#e5484d", "#5560f0", "#f2704f", "#2d8078"];
const MOST_COMPARED = 300;

const palette = (index) => COLOURS[index] ?? `hsl(${Math.round(index * 137.5) % 360} 60% 48%)`;

export class Directory {
  tags = new Map();
  groups = [];
  #version = null;
  #coloured = new Map();

  enter(room) {
    [this.room, this.tags, this.groups, this.#version] = [room, new Map(), [], null];
    this.#coloured.clear();
  }

  /** Fetch it again if the room's `version` is new, or with none in any case. Return whether it was. */
  async refresh(version) {
    if (version !== undefined && version === this.#version) return false;
    const { room } = this;
    const response = await request(`${roomPath(room)}/tag-details`);
    const { tags } = await response.json();
    if (room !== this.room) return false;
    // The service's clock may differ from this one. Its Date header is cut to the second.
    const skew = Date.now() - Date.parse(response.headers.get("Date"));
    const onThisClock = (seconds) => seconds && seconds * 1000 + (Math.abs(skew) > 3000 ? skew : 0);
    this.tags = new Map(tags.map(({ tag, name, group, last_heard }) => [tag, { name, group, heard: onThisClock(last_heard) }]));
    const groups = [...new Set(tags.map(({ group }) => group).filter(Boolean))].sort(inOrder);
    if (groups.length !== this.groups.length) this.#coloured.clear();
    [this.groups, this.#version] = [groups, version ?? this.#version];
    this.groupColours = new Map(groups.map((group, index) => [group, palette(index)]));
    return true;
  }

  nameOf = (tag) => this.tags.get(tag)?.name ?? tag;
  groupOf = (tag) => this.tags.get(tag)?.group ?? "";

  /** A tag has its group's colour. One with no group takes a colour that no group has, and no tag near its `place`. */
  colourOf(tag, place) {
    if (this.groupOf(tag)) return this.groupColours.get(this.groupOf(tag));
    if (!this.#coloured.has(tag) && place) this.#coloured.set(tag, { x: place.x, y: place.y, index: this.#leastNear(place) });
    return palette(this.groups.length + (this.#coloured.get(tag)?.index ?? 0));
  }

  #leastNear({ x, y }) {
    const nearest = Array(Math.max(8, COLOURS.length - this.groups.length)).fill(Infinity);
    if (this.#coloured.size > MOST_COMPARED) return this.#coloured.size % nearest.length;
    for (const other of this.#coloured.values()) nearest[other.index] = Math.min(nearest[other.index], Math.hypot(other.x - x, other.y - y));
    return nearest.indexOf(Math.max(...nearest));
  }
}
