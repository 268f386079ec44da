// The anchors panel: each anchor's health, and placing, moving and removing one.

import { change, get, roomPath } from "./api.js";
import { $, element, reporting, row, setText } from "./dom.js";
import { duration } from "./time.js";

const SILENT_SECONDS = 30;
const OFTEN_BLOCKED = 0.4;
const UNKNOWN = /^the room has no anchor '(.*)'$/s;
const byName = new Intl.Collator(undefined, { numeric: true }).compare;

const silence = ({ last_heard }) => (last_heard ? Math.max(0, Date.now() / 1000 - last_heard) : Infinity);
export const isUnwell = (anchor) => silence(anchor) > SILENT_SECONDS || anchor.blocked + anchor.wild > OFTEN_BLOCKED;

export class Anchors {
  all = [];
  height = null;
  #form = $("anchor-form");
  #heights = $("height-form");
  #editing = null;
  #changes = 0;

  constructor(onChange) {
    this.onChange = onChange;
    $("add-anchor").onclick = () => this.#edit({});
    $("remove-anchor").onclick = reporting(() => this.#remove());
    this.#form.oninput = onChange;
    this.#form.onreset = () => this.#edit(null);
    this.#form.onsubmit = reporting(() => this.#save());
    this.#heights.onsubmit = reporting(() => this.#saveHeight());
  }

  /** The anchor that is being placed, once it has a place. */
  get draft() {
    const [x, y] = [this.#form.x.valueAsNumber, this.#form.y.valueAsNumber];
    return this.#editing && Number.isFinite(x + y) ? { anchor: this.#form.anchor.value, x, y } : null;
  }

  /** The height to assume for a tag whose estimate has none. */
  get usualHeight() {
    const [low, high = low] = [this.height ?? (this.all.some(({ z }) => z) ? 1 : 0)].flat();
    return (low + high) / 2;
  }

  enter(room) {
    this.room = room;
    this.#changes++;
    this.#edit(null);
    this.#show({ anchors: [], height: null, problem: null });
  }

  /** `sources` say which names were rejected, so those are offered for new anchors. */
  async refresh({ sources }) {
    const changes = this.#changes;
    const layout = await get(this.#path);
    if (changes !== this.#changes) return;
    this.#show(layout);
    const rejected = sources.flatMap(({ dropped }) => Object.keys(dropped).map((reason) => reason.match(UNKNOWN)?.[1]));
    this.unplaced = [...new Set(rejected)].filter((name) => name && !this.all.some(({ anchor }) => anchor === name)).sort(byName);
    setText($("unplaced"), this.unplaced.length ? `Ranges to ${this.unplaced.join(", ")} are being rejected. Add each as an anchor.` : "");
  }

  /** A tap places the anchor that is being edited, or else picks one within `reach` metres. */
  tap(x, y, reach) {
    if (this.#editing) {
      [this.#form.x.value, this.#form.y.value] = [x.toFixed(2), y.toFixed(2)];
      return this.onChange();
    }
    const away = (anchor) => Math.hypot(anchor.x - x, anchor.y - y);
    const [nearest] = this.all.filter((anchor) => away(anchor) < reach).sort((a, b) => away(a) - away(b));
    if (nearest) this.#edit(nearest);
  }

  move(name, x, y) {
    return this.#change((layout) => Object.assign(layout.anchors.find(({ anchor }) => anchor === name) ?? {}, { x, y }));
  }

  get #path() {
    return `${roomPath(this.room)}/anchors`;
  }

  #edit(anchor) {
    this.#editing = anchor;
    this.#form.hidden = !anchor;
    $("add-anchor").hidden = Boolean(anchor);
    $("remove-anchor").hidden = !anchor?.anchor;
    $("map").classList.toggle("drawing", Boolean(anchor));
    if (anchor) {
      const fresh = { anchor: this.unplaced?.[0] ?? "", x: "", y: "", z: this.all.at(-1)?.z ?? "" };
      for (const field of Object.keys(fresh)) this.#form[field].value = anchor[field] ?? fresh[field];
      this.#form.scrollIntoView({ block: "nearest" });
    }
    this.onChange();
  }

  async #save() {
    const [before, { x, y, z }] = [this.#editing.anchor, this.#form];
    const saved = { anchor: this.#form.anchor.value.trim(), x: x.valueAsNumber, y: y.valueAsNumber, z: z.valueAsNumber };
    await this.#change(({ anchors }) => {
      const index = anchors.findIndex(({ anchor }) => anchor === before);
      anchors[index < 0 ? anchors.length : index] = saved;
    });
    this.#edit(null);
  }

  async #remove() {
    const name = this.#editing.anchor;
    if (!confirm(`Remove the anchor “${name}”? Ranges to it will be rejected.`)) return;
    await this.#change((layout) => (layout.anchors = layout.anchors.filter(({ anchor }) => anchor !== name)));
    this.#edit(null);
  }

  #saveHeight() {
    const given = [this.#heights.low, this.#heights.high].map((field) => field.valueAsNumber).filter(Number.isFinite);
    return this.#change((layout) => (layout.height = given.length > 1 ? given : (given[0] ?? null)));
  }

  /** The anchors are read again first, because someone else may have changed them. */
  async #change(edit) {
    const layout = await get(this.#path);
    edit(layout);
    const saved = await (await change("PUT", this.#path, { json: layout })).json();
    this.#changes++;
    this.#show(saved);
  }

  #show({ anchors, height, problem }) {
    if (JSON.stringify(height) !== JSON.stringify(this.height)) {
      const [low = "", high = ""] = [height ?? []].flat();
      [this.#heights.low.value, this.#heights.high.value] = [low, high];
    }
    [this.all, this.height, this.usable] = [anchors, height, anchors.length > 0 && !problem];
    setText($("anchor-problem"), problem ? problem[0].toUpperCase() + problem.slice(1) : "");
    $("no-anchors").hidden = anchors.length > 0;
    $("anchor-health").hidden = $("ranges-hint").hidden = !anchors.length;
    this.#showHealth([...anchors].sort((a, b) => byName(a.anchor, b.anchor)));
    this.onChange();
  }

  #showHealth(anchors) {
    const { rows } = $("anchors");
    while (rows.length > anchors.length) rows[rows.length - 1].remove();
    const onclick = ({ target }) => this.#edit(this.all.find(({ anchor }) => anchor === target.textContent));
    anchors.forEach((anchor, index) => {
      const line = rows[index] ?? $("anchors").appendChild(row(element("button", { className: "link", onclick }), "", "", ""));
      const [[name, heard, offset, blocked], age] = [line.cells, silence(anchor)];
      setText(name.firstChild, anchor.anchor);
      setText(heard, age === Infinity ? "never" : age < 5 ? "now" : `${duration(age)} ago`);
      setText(offset, anchor.offset === null ? "–" : `${anchor.offset < 0 ? "" : "+"}${anchor.offset.toFixed(2)} m`);
      setText(blocked, anchor.blocked === null ? "–" : `${Math.round(100 * anchor.blocked)}%`);
      line.classList.toggle("warning", isUnwell(anchor));
    });
  }
}
