// One room's live tags, over a websocket that reconnects by itself.

import { need, openSocket, roomPath } from "./api.js";
import { isEpoch } from "./dom.js";

const TRAIL_SECONDS = 8;
const TRAIL_POINTS = 80;
const STALE_SECONDS = 10;
const COLOURS = ["#2f7de1", "#e5484d", "#1fa463", "#9a5be0", "#e08a1e", "#12a5b8", "#d9489b", "#8a9a1b"];

export function colourOf(name) {
  let hash = 0;
  for (const character of name) hash = (hash * 31 + character.codePointAt(0)) >>> 0;
  return COLOURS[hash % COLOURS.length];
}

export class Live {
  tags = new Map();
  loaded = false;
  #closed = false;
  #socket = null;

  constructor(room, listeners) {
    this.room = room;
    this.listeners = listeners;
    this.#connect(0);
  }

  close() {
    this.#closed = true;
    this.#socket?.close();
  }

  /** Seconds since a tag was heard. Infinity if that was before the page opened, on a clock of its own. */
  static age = (tag) => Math.max(0, (Date.now() - tag.heard) / 1000);
  static isStale = (tag) => Live.age(tag) > Math.max(STALE_SECONDS, 3 * tag.interval);

  async #connect(failures) {
    const retry = () => {
      if (this.#closed) return;
      this.listeners.connection(false);
      setTimeout(() => this.#connect(failures + 1), Math.min(5000, 400 * 2 ** failures) * (0.5 + Math.random() / 2));
    };
    try {
      await need("read");
    } catch {
      return retry();
    }
    if (this.#closed) return;
    this.#socket = openSocket(`${roomPath(this.room)}/live`);
    this.#socket.onclose = retry;
    this.#socket.onmessage = ({ data }) => {
      failures = 0;
      this.#take(JSON.parse(data));
    };
  }

  #take(message) {
    if (message.type === "snapshot") {
      this.tags.clear();
      for (const estimate of message.estimates) this.#update(estimate, isEpoch(estimate.t) ? estimate.t * 1000 : -Infinity);
      this.loaded = true;
      this.listeners.connection(true);
    } else if (message.type === "estimates") {
      const now = Date.now();
      for (const estimate of message.estimates) if (estimate.status !== "late") this.#update(estimate, now);
    } else if (message.type === "events") {
      this.listeners.events(message.events);
    }
    this.listeners.change();
  }

  #update(estimate, heard) {
    let tag = this.tags.get(estimate.tag);
    if (!tag) this.tags.set(estimate.tag, (tag = { name: estimate.tag, colour: colourOf(estimate.tag), trail: [], interval: 0 }));
    const step = estimate.t - (tag.now?.t ?? estimate.t);
    if (step > 0 && step < 120) tag.interval += (step - tag.interval) * (tag.interval ? 0.05 : 1);
    if (estimate.status === "start") tag.trail = [];
    tag.trail.push(estimate);
    while (tag.trail.length > TRAIL_POINTS || tag.trail[0].t < estimate.t - TRAIL_SECONDS) tag.trail.shift();
    tag.now = estimate;
    tag.heard = Math.min(heard, Date.now());
  }
}
