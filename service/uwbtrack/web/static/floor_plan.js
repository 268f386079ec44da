// A room's floor plan: loading it, and placing a new one by two known points.

import { change, get, request, roomPath } from "./api.js";
import { $, reporting } from "./dom.js";

/** Two points fix a scale, a rotation and a shift. An image's y runs down, and the room's up. */
function placement([a, b]) {
  const [du, dv] = [b.pixel[0] - a.pixel[0], a.pixel[1] - b.pixel[1]];
  const [dx, dy] = [b.position[0] - a.position[0], b.position[1] - a.position[1]];
  const size = du * du + dv * dv;
  const [cos, sin] = [(dx * du + dy * dv) / size, (dy * du - dx * dv) / size];
  return (u, v) => {
    const [right, up] = [u - a.pixel[0], a.pixel[1] - v];
    return [a.position[0] + cos * right - sin * up, a.position[1] + sin * right + cos * up];
  };
}

function darkened(image) {
  const pen = new OffscreenCanvas(image.width, image.height).getContext("2d");
  pen.filter = "invert(0.9) hue-rotate(180deg)";
  pen.drawImage(image, 0, 0);
  return pen.canvas.transferToImageBitmap();
}

export class FloorPlan {
  #form = $("plan-form");
  #plan = null;
  #known = "";
  #editing = null;
  #next = 0;

  constructor(onChange) {
    this.onChange = onChange;
    this.#form.file.onchange = reporting(async () => {
      const [file] = this.#form.file.files;
      if (file) this.#edit(await createImageBitmap(file));
    });
    this.#form.oninput = () => this.#preview();
    this.#form.onsubmit = reporting(() => this.#save());
    $("plan-preview").onclick = (event) => this.#pick(event);
    $("remove-plan").onclick = reporting(async () => {
      if (!confirm("Remove this room's floor plan?")) return;
      await change("DELETE", this.#path);
      this.enter(this.room);
    });
  }

  get #path() {
    return `${roomPath(this.room)}/floorplan`;
  }

  /** The plan as the map paints it, or null. */
  shown(dark) {
    if (!this.#plan) return null;
    return { ...this.#plan, image: dark ? (this.#plan.dark ??= darkened(this.#plan.image)) : this.#plan.image };
  }

  corners() {
    if (!this.#plan) return [];
    const { image, toRoom } = this.#plan;
    return [0, image.width].flatMap((u) => [0, image.height].map((v) => toRoom(u, v)));
  }

  enter(room) {
    this.room = room;
    this.#plan = null;
    this.#known = "";
    this.#form.reset();
    this.#edit(null);
  }

  async refresh() {
    const path = this.#path;
    const stored = await get(path);
    if (JSON.stringify(stored) === this.#known) return;
    const image = stored.image && (await createImageBitmap(await (await request(`${path}/image`)).blob()));
    if (path !== this.#path) return;
    this.#known = JSON.stringify(stored);
    this.#plan = image && stored.points && { image, toRoom: placement(stored.points) };
    stored.points?.forEach(({ pixel, position }, i) => {
      [...pixel, ...position].forEach((value, field) => (this.#form["uvxy"[field] + i].value = value));
    });
    if (!this.#form.file.files.length) this.#edit(image);
    this.onChange();
  }

  #edit(image) {
    this.#editing = image;
    $("placing").hidden = !image;
    this.#preview();
  }

  #pick({ offsetX, offsetY, target }) {
    const scale = this.#editing.width / target.clientWidth;
    this.#form[`u${this.#next}`].value = Math.round(offsetX * scale);
    this.#form[`v${this.#next}`].value = Math.round(offsetY * scale);
    this.#form[`x${this.#next}`].focus();
    this.#next = 1 - this.#next;
    this.#preview();
  }

  #preview() {
    if (!this.#editing) return;
    const scale = 800 / this.#editing.width;
    const pen = Object.assign($("plan-preview"), { width: 800, height: this.#editing.height * scale }).getContext("2d");
    pen.drawImage(this.#editing, 0, 0, 800, pen.canvas.height);
    Object.assign(pen, { fillStyle: "#e5484d", font: "bold 36px system-ui, sans-serif" });
    for (const i of [0, 1].filter((i) => this.#form[`u${i}`].value)) {
      const [u, v] = [this.#form[`u${i}`].value * scale, this.#form[`v${i}`].value * scale];
      pen.fillRect(u - 7, v - 7, 14, 14);
      pen.fillText("AB"[i], u + 12, v - 10);
    }
  }

  async #save() {
    const pair = (names, i) => [...names].map((name) => Number(this.#form[name + i].value));
    const points = [0, 1].map((i) => ({ pixel: pair("uv", i), position: pair("xy", i) }));
    const [file] = this.#form.file.files;
    if (file) await change("PUT", `${this.#path}/image`, { body: file });
    await change("PUT", this.#path, { json: { points } });
    this.#form.file.value = "";
    await this.refresh();
  }
}
