// The dialog in which a floor plan is placed, by two spots that are picked on it at any zoom.

import { $, reporting } from "./dom.js";

export class PlanPlacing {
  #form = $("placing");
  #map = null;
  #layers = null;
  #url = null;
  #next = 0;

  /** `save` is given the points and whether y runs down. */
  constructor(save) {
    this.#form.oninput = () => this.#showSpots();
    this.#form.onreset = () => $("plan-dialog").close();
    this.#form.onsubmit = reporting(async () => {
      const pair = (names, i) => [...names].map((name) => this.#form[name + i].valueAsNumber);
      const json = { points: [0, 1].map((i) => ({ pixel: pair("uv", i), position: pair("xy", i) })), y_down: this.#form.down.checked };
      // The page's own notice is behind the dialog.
      await save(json).then(() => $("plan-dialog").close(), (error) => ($("placing-problem").textContent = error.message));
    });
  }

  async open(blob, { points, y_down }) {
    const image = await createImageBitmap(blob).catch(() => {
      throw new Error("The floor plan must be a PNG or JPEG image.");
    });
    this.#form.reset();
    this.#form.down.checked = y_down;
    points?.forEach(({ pixel, position }, i) => [...pixel, ...position].forEach((value, field) => (this.#form["uvxy"[field] + i].value = value)));
    $("plan-dialog").showModal();
    this.#map ??= this.#makeMap();
    this.#map.eachLayer((layer) => layer.remove());
    URL.revokeObjectURL(this.#url);
    [this.#url, this.#next, this.#layers] = [URL.createObjectURL(blob), 0, L.layerGroup().addTo(this.#map)];
    const bounds = [[-image.height, 0], [0, image.width]];
    L.imageOverlay(this.#url, bounds).addTo(this.#map);
    this.#map.invalidateSize().fitBounds(bounds, { animate: false });
    this.#showSpots();
  }

  #makeMap() {
    const options = { crs: L.CRS.Simple, zoomSnap: 0, minZoom: -8, maxZoom: 4, zoomAnimation: false, doubleClickZoom: false, attributionControl: false };
    return L.map("plan-preview", options).on("click", ({ latlng }) => {
      this.#setSpot(this.#next, latlng);
      this.#next = 1 - this.#next;
      this.#showSpots();
    });
  }

  #setSpot(i, { lng, lat }) {
    this.#form[`u${i}`].value = Math.round(lng);
    this.#form[`v${i}`].value = Math.round(-lat);
  }

  #showSpots() {
    $("placing-problem").textContent = "";
    this.#layers.clearLayers();
    for (const i of [0, 1].filter((i) => this.#form[`u${i}`].value && this.#form[`v${i}`].value)) {
      const icon = L.divIcon({ className: "handle", html: "AB"[i], iconSize: [44, 44] });
      const marker = L.marker([-this.#form[`v${i}`].value, this.#form[`u${i}`].value], { icon, draggable: true });
      marker.on("drag", () => this.#setSpot(i, marker.getLatLng())).addTo(this.#layers);
    }
  }
}
