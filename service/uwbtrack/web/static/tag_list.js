// The searchable list of tags.

import { $, duration, element, row, setText } from "./dom.js";
import { Live } from "./live.js";

const MOST_ROWS = 100;
const byName = new Intl.Collator(undefined, { numeric: true }).compare;

/** Rows are updated in place, so that the keyboard's focus survives. */
export function showTags(tags, selected, onSelect) {
  const wanted = $("search").value.trim().toLowerCase();
  const names = [...tags.keys()].filter((name) => name.toLowerCase().includes(wanted)).sort(byName);
  const { rows } = $("tags");
  const shown = names.slice(0, MOST_ROWS);
  while (rows.length > shown.length) rows[rows.length - 1].remove();
  shown.forEach((name, index) => {
    const onclick = ({ target }) => onSelect(target.textContent);
    const line = rows[index] ?? $("tags").appendChild(row(element("button", { className: "link", onclick }), "", "", ""));
    const tag = tags.get(name);
    const [age, stale] = [Live.age(tag), Live.isStale(tag)];
    const [first, speed, rate, seen] = line.cells;
    setText(first.firstChild, name);
    setText(speed, stale ? "–" : Math.hypot(tag.now.vx, tag.now.vy).toFixed(1));
    setText(rate, stale || !tag.interval ? "–" : (1 / tag.interval).toFixed(1));
    setText(seen, age === Infinity ? "earlier" : age < 1.5 ? "now" : `${duration(age)} ago`);
    line.style.setProperty("--colour", stale ? "var(--faint)" : tag.colour);
    line.classList.toggle("stale", stale);
    line.classList.toggle("selected", name === selected);
  });
  const total = `${tags.size.toLocaleString()} tag${tags.size === 1 ? "" : "s"}`;
  setText($("tag-count"), shown.length < tags.size ? `${shown.length} of ${total}. Search to find others.` : total);
}
