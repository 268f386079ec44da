// The card of the chosen tag: where it is, and what can be done with it.

import { change, get, roomPath } from "./api.js";
import { $, reporting, setText } from "./dom.js";
import { Live } from "./live.js";
import { describeAge } from "./tag_list.js";
import { clockTime } from "./time.js";

export class TagCard {
  id = null;
  #form = $("tag-form");

  /** `on` has what to do when the card is closed, when history is wanted, and after a change. */
  constructor(directory, zones, on) {
    Object.assign(this, { directory, zones, on });
    $("close-card").onclick = on.close;
    $("tag-history").onclick = () => on.history(this.id);
    $("follow").onclick = () => (this.following = !this.following);
    $("edit-tag").onclick = () => {
      this.#form.hidden = false;
      this.#form.label.value = directory.tags.get(this.id)?.name ?? "";
      this.#form.group.value = directory.groupOf(this.id);
      this.#form.label.focus();
    };
    this.#form.onreset = () => (this.#form.hidden = true);
    this.#form.onsubmit = reporting(() => this.#save());
    $("erase-tag").onclick = reporting(() => this.#erase());
  }

  get following() {
    return $("follow").ariaPressed === "true";
  }

  set following(following) {
    $("follow").ariaPressed = following;
  }

  get #path() {
    return `${roomPath(this.directory.room)}/tags/${encodeURIComponent(this.id)}`;
  }

  choose(id) {
    [this.id, this.following, $("tag-card").hidden] = [id, false, id === null];
    this.#form.reset();
    $("tags-panel").scrollTop = 0;
  }

  /** `tag` is the live one, if it has been heard. */
  show(tag, calibrated) {
    if (this.id === null) return;
    const name = this.directory.nameOf(this.id);
    const now = tag?.now;
    const rate = tag?.interval > 2 ? `every ${Math.round(tag.interval)} s` : tag?.interval && `${(1 / tag.interval).toFixed(1)} a second`;
    const facts = {
      title: name,
      subtitle: [name !== this.id && this.id, this.directory.groupOf(this.id)].filter(Boolean).join(" · "),
      position: now ? `x ${now.x.toFixed(2)} m, y ${now.y.toFixed(2)} m` : "–",
      accuracy: now ? `within ${now.r95.toFixed(2)} m, 95% of the time${calibrated ? "" : " (a guess, until the room is calibrated)"}` : "–",
      speed: now && !Live.isStale(tag) ? `${Math.hypot(now.vx, now.vy).toFixed(1)} m/s` : "–",
      zones: (this.zones.byTag().get(this.id) ?? ["none"]).join(", "),
      rate: rate || "–",
      report: now ? `${describeAge(Live.age(tag))}, stamped ${clockTime(now.t)}` : "never",
    };
    for (const [fact, text] of Object.entries(facts)) setText($(`card-${fact}`), text);
    $("follow").disabled = $("tag-history").disabled = !now;
  }

  async #save() {
    const [name, group] = [this.#form.label, this.#form.group].map(({ value }) => value.trim() || null);
    await change("PUT", this.#path, { json: { ...(await get(this.#path)), name, group } });
    this.#form.reset();
    await this.on.change();
  }

  async #erase() {
    const name = this.directory.nameOf(this.id);
    if (!confirm(`Erase “${name}” with all of its history, events and alerts? This cannot be undone. A tag that still reports comes back as a new one.`)) return;
    await change("DELETE", this.#path);
    this.on.close();
    await this.on.change();
  }
}
