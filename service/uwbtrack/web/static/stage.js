// The map's view. Leaflet pans and zooms, and one canvas under it is painted in metres.

import { $ } from "./dom.js";

export class Stage {
  #queued = false;
  // 1 if the room's y runs up the screen, and -1 if down.
  #up = 1;

  constructor(paint) {
    this.paint = paint;
    this.touched = false;
    const options = { crs: L.CRS.Simple, zoomSnap: 0, zoomDelta: 0.5, minZoom: -4, maxZoom: 10 };
    this.map = L.map("map", { ...options, zoomAnimation: false, attributionControl: false }).setView([4, 6], 5.5);
    this.handles = L.layerGroup().addTo(this.map);
    this.map.on("move zoom", () => this.redraw());
    for (const type of ["pointerdown", "wheel", "keydown"]) {
      $("map").addEventListener(type, () => (this.touched = true), { passive: true, capture: true });
    }
    new ResizeObserver(() => {
      this.map.invalidateSize();
      this.redraw();
    }).observe($("map"));
  }

  onClick(handler) {
    this.map.on("click", ({ latlng }) => handler(latlng.lng, this.#up * latlng.lat, 2 ** -this.map.getZoom()));
  }

  centreOn(x, y) {
    this.touched = true;
    this.map.panTo([this.#up * y, x], { animate: false });
  }

  bringIntoView(x, y) {
    if (!this.map.getBounds().contains([this.#up * y, x])) this.centreOn(x, y);
  }

  setYDown(isDown) {
    if (isDown === this.#up < 0) return;
    const { lat, lng } = this.map.getCenter();
    this.#up = -this.#up;
    this.map.panTo([-lat, lng], { animate: false });
  }

  /** Show some [x, y] points that can be dragged. `onDrag` is given one's index and its new x and y. */
  setHandles(points, onDrag) {
    this.handles.clearLayers();
    points.forEach(([x, y], index) => {
      const marker = L.marker([this.#up * y, x], { icon: L.divIcon({ className: "handle", iconSize: [44, 44] }), draggable: true, keyboard: false });
      marker.addTo(this.handles).on("drag", ({ latlng }) => {
        onDrag(index, latlng.lng, this.#up * latlng.lat);
        this.redraw();
      });
    });
    this.redraw();
  }

  /** Show all of some [x, y] points. With `onlyIfHidden`, a view that holds them already stays. */
  fit(points, onlyIfHidden = false) {
    if (!points.length) return;
    const bounds = L.latLngBounds(points.map(([x, y]) => [this.#up * y, x]));
    if (onlyIfHidden && this.map.getBounds().contains(bounds)) return;
    this.map.fitBounds(bounds, { paddingTopLeft: [16, 56], paddingBottomRight: [16, 16], maxZoom: 7, animate: false });
  }

  redraw() {
    if (this.#queued) return;
    this.#queued = true;
    requestAnimationFrame(() => {
      this.#queued = false;
      this.#draw();
    });
  }

  #draw() {
    const canvas = $("canvas");
    const { x: width, y: height } = this.map.getSize();
    const ratio = Math.min(2, devicePixelRatio);
    const [across, down] = [Math.round(width * ratio), Math.round(height * ratio)];
    if (canvas.width !== across || canvas.height !== down) Object.assign(canvas, { width: across, height: down });
    const pen = canvas.getContext("2d");
    pen.setTransform(ratio, 0, 0, ratio, 0, 0);
    pen.clearRect(0, 0, width, height);
    const scale = 2 ** this.map.getZoom();
    const { lng: left, lat } = this.map.containerPointToLatLng([0, 0]);
    const [up, top] = [this.#up, this.#up * lat];
    const style = getComputedStyle(canvas);
    const colour = (name) => style.getPropertyValue(`--${name}`);
    const x = (metres) => (metres - left) * scale;
    const y = (metres) => up * (top - metres) * scale;
    this.paint({ pen, width, height, scale, left, top, up, x, y, colour, taken: [] });
  }
}
