// The chosen tag's latest range to each anchor. The live stream has only estimates, so these are fetched.

import { request, roomPath } from "./api.js";

export class TagRanges {
  latest = new Map();
  #of = "";
  #busy = false;

  constructor(onChange) {
    this.onChange = onChange;
  }

  /** `tag` is a live one, or nothing. */
  async follow(room, tag) {
    const key = tag ? JSON.stringify([room, tag.id]) : "";
    if (key !== this.#of) [this.#of, this.latest, this.t] = [key, new Map(), null];
    if (!tag || this.#busy || tag.now.t === this.t) return;
    // A kit that measures one anchor at a time needs several of its intervals for a whole round.
    const { t } = tag.now;
    const query = new URLSearchParams({ tag: tag.id, from: t - Math.max(1, 8 * tag.interval), to: t + 0.001, format: "ndjson" });
    this.#busy = true;
    try {
      const lines = (await (await request(`${roomPath(room)}/ranges?${query}`)).text()).split("\n").filter(Boolean);
      const ranges = lines.map((line) => JSON.parse(line)).sort((a, b) => a.t - b.t);
      if (key === this.#of) [this.latest, this.t] = [new Map(ranges.map(({ anchor, range }) => [anchor, range])), t];
      this.onChange();
    } catch {
      // The connection's badge already shows that the service is away.
    } finally {
      this.#busy = false;
    }
  }
}
