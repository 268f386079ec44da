// A room's floor plan: loading it, and saving a new one or a new place for it.

import { change, get, request, roomPath } from "./api.js";
import { $, reporting } from "./dom.js";
import { PlanPlacing } from "./plan_placing.js";

/** Two points fix a scale, a rotation and a shift. An image's y runs down, and the room's up unless it is `y_down`. */
function placement({ points: [a, b], y_down }) {
  const sign = y_down ? 1 : -1;
  const [du, dv] = [b.pixel[0] - a.pixel[0], sign * (b.pixel[1] - a.pixel[1])];
  const [dx, dy] = [b.position[0] - a.position[0], b.position[1] - a.position[1]];
  const size = du * du + dv * dv;
  const [cos, sin] = [(dx * du + dy * dv) / size, (dy * du - dx * dv) / size];
  return (u, v) => {
    const [right, up] = [u - a.pixel[0], sign * (v - a.pixel[1])];
    return [a.position[0] + cos * right - sin * up, a.position[1] + sin * right + cos * up];
  };
}

export class FloorPlan {
  /** The plan as the map paints it, or null. */
  shown = null;
  #stored = {};
  #blob = null;
  #upload = null;

  constructor(onChange) {
    this.onChange = onChange;
    const placing = new PlanPlacing((json) => this.#save(json));
    $("plan-file").onchange = reporting(async () => {
      [this.#upload] = $("plan-file").files;
      $("plan-file").value = "";
      if (this.#upload) await placing.open(this.#upload, this.#stored);
    });
    $("place-plan").onclick = reporting(() => {
      this.#upload = null;
      return placing.open(this.#blob, this.#stored);
    });
    $("remove-plan").onclick = reporting(async () => {
      if (!confirm("Remove this room's floor plan?")) return;
      await change("DELETE", this.#path);
      await this.refresh();
    });
  }

  get #path() {
    return `${roomPath(this.room)}/floorplan`;
  }

  get yDown() {
    return Boolean(this.shown && this.#stored.y_down);
  }

  corners() {
    if (!this.shown) return [];
    const { image, toRoom } = this.shown;
    return [0, image.width].flatMap((u) => [0, image.height].map((v) => toRoom(u, v)));
  }

  enter(room) {
    [this.room, this.shown, this.#stored, $("plan-actions").hidden] = [room, null, {}, true];
  }

  async refresh() {
    const path = this.#path;
    const stored = await get(path);
    if (JSON.stringify(stored) === JSON.stringify(this.#stored)) return;
    const blob = stored.image && (await (await request(`${path}/image`)).blob());
    const image = blob && (await createImageBitmap(blob));
    if (path !== this.#path) return;
    [this.#stored, this.#blob, $("plan-actions").hidden] = [stored, blob, !image];
    this.shown = image && stored.points && { image, toRoom: placement(stored) };
    this.onChange();
  }

  async #save(json) {
    if (this.#upload) await change("PUT", `${this.#path}/image`, { body: this.#upload });
    await change("PUT", this.#path, { json });
    await this.refresh();
  }
}
