// One room's live tags, over a websocket that reconnects by itself.

import { need, openSocket, roomPath } from "./api.js";
import { isEpoch } from "./time.js";

const TRAIL_SECONDS = 8;
const TRAIL_POINTS = 80;
const STALE_SECONDS = 10;
// A tag at rest whose rate is not yet known may be one that sleeps.
const SLEEPING_SECONDS = 150;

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

  static age = (tag) => Math.max(0, (Date.now() - tag.heard) / 1000);

  static isStale(tag) {
    const mayBeAsleep = !tag.interval && Math.hypot(tag.now.vx, tag.now.vy) < 0.5;
    return Live.age(tag) > Math.max(mayBeAsleep ? SLEEPING_SECONDS : STALE_SECONDS, 3 * tag.interval);
  }

  /** A snapshot has only the tags' own timestamps. The directory knows when their readings arrived. */
  setHeard(directory) {
    for (const tag of this.tags.values()) if (!tag.heardLive) tag.heard = directory.get(tag.id)?.heard ?? tag.heard;
  }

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
      if (this.#closed) return;
      failures = 0;
      this.#take(JSON.parse(data));
    };
  }

  #take(message) {
    if (message.type === "snapshot") {
      this.tags.clear();
      for (const estimate of message.estimates) this.#update(estimate, isEpoch(estimate.t) ? estimate.t * 1000 : Date.now(), false);
      this.loaded = true;
      this.listeners.connection(true);
    } else if (message.type === "estimates") {
      const now = Date.now();
      for (const estimate of message.estimates) if (estimate.status !== "late") this.#update(estimate, now, true);
    } else if (message.type === "events" || message.type === "alerts") {
      this.listeners[message.type](message[message.type]);
    }
    this.listeners.change();
  }

  #update(estimate, heard, heardLive) {
    let tag = this.tags.get(estimate.tag);
    if (!tag) this.tags.set(estimate.tag, (tag = { id: estimate.tag, trail: [], interval: 0 }));
    const step = estimate.t - (tag.now?.t ?? estimate.t);
    // A tag that falls asleep or wakes changes its rate at once.
    const isNewRate = !tag.interval || Math.max(step, tag.interval) > STALE_SECONDS;
    if (step > 0 && step < 600) tag.interval += (step - tag.interval) * (isNewRate ? 1 : 0.05);
    if (estimate.status === "start") tag.trail = [];
    tag.trail.push(estimate);
    while (tag.trail.length > TRAIL_POINTS || tag.trail[0].t < estimate.t - TRAIL_SECONDS) tag.trail.shift();
    tag.now = estimate;
    Object.assign(tag, { heard: Math.min(heard, Date.now()), heardLive });
  }
}
