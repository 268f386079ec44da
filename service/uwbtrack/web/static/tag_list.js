// The list of tags, which can be searched, filtered and sorted.

import { $, counted, element, inOrder, row, setOptions, setText } from "./dom.js";
import { Live } from "./live.js";
import { duration } from "./time.js";

const MOST_ROWS = 100;
// No name can have a control character, so this is no group and no zone.
const NONE = "\x01";

export const describeAge = (age) => (age === Infinity ? "never" : age < 1.5 ? "now" : `${duration(age)} ago`);
const emptyLast = (a, b) => !a - !b || inOrder(a, b);
const ORDERS = {
  name: () => 0,
  group: (a, b) => emptyLast(a.group, b.group),
  zone: (a, b) => emptyLast(a.zones.join(), b.zones.join()),
  // Whole seconds, so that the tags which are being heard keep their places.
  seen: (a, b) => Math.min(1e12, Math.floor(b.age / 2)) - Math.min(1e12, Math.floor(a.age / 2)),
};

export class TagList {
  /** The tags that pass the filters, or null if there is no filter. */
  matching = null;
  #order = "name";
  #sign = 1;

  constructor(directory, zones, onSelect, onChange) {
    Object.assign(this, { directory, zones, onSelect });
    $("tag-filters").oninput = onChange;
    $("tag-filters").onsubmit = (event) => event.preventDefault();
    for (const header of $("tag-headers").querySelectorAll("button")) {
      header.onclick = () => {
        [this.#sign, this.#order] = [header.value === this.#order ? -this.#sign : 1, header.value];
        for (const cell of $("tag-headers").cells) cell.ariaSort = null;
        header.parentNode.ariaSort = this.#sign > 0 ? "ascending" : "descending";
        onChange();
      };
    }
  }

  enter() {
    $("tag-filters").reset();
    this.matching = null;
  }

  /** Rows are updated in place, so that the keyboard's focus survives. */
  show(live, selected) {
    const all = this.#entries(live);
    const found = this.#filtered(all);
    const shown = found.sort((a, b) => this.#sign * (ORDERS[this.#order](a, b) || inOrder(a.name, b.name))).slice(0, MOST_ROWS);
    const { rows } = $("tags");
    $("tag-table").classList.toggle("ungrouped", !this.directory.groups.length);
    while (rows.length > shown.length) rows[rows.length - 1].remove();
    shown.forEach(({ id, name, group, zones, age, tag }, index) => {
      const onclick = ({ target }) => this.onSelect(target.value);
      const line = rows[index] ?? $("tags").appendChild(row(element("button", { className: "link", onclick }), "", "", ""));
      const [first, ...others] = line.cells;
      const stale = !tag || Live.isStale(tag);
      setText(Object.assign(first.firstChild, { value: id }), name);
      [group, zones.join(", "), describeAge(age)].forEach((text, column) => setText(others[column], text));
      line.style.setProperty("--colour", stale ? "var(--faint)" : this.directory.colourOf(id, tag.now));
      line.classList.toggle("stale", stale);
      line.classList.toggle("selected", id === selected);
    });
    const count = found.length < all.length ? `${found.length.toLocaleString()} of ${counted(all.length, "tag")}` : counted(all.length, "tag");
    setText($("tag-count"), shown.length < found.length ? `The first ${MOST_ROWS} of ${count}. Search to find others.` : count);
  }

  #entries(live) {
    const { directory } = this;
    const zones = this.zones.byTag();
    const unheard = [...directory.tags].filter(([id, { name, group }]) => (name || group) && !live.has(id)).map(([id]) => id);
    return [...live.keys(), ...unheard].map((id) => {
      const tag = live.get(id);
      return { id, tag, name: directory.nameOf(id), group: directory.groupOf(id), zones: zones.get(id) ?? [], age: tag ? Live.age(tag) : Infinity };
    });
  }

  #filtered(all) {
    const { search, group, zone, silence } = $("tag-filters").elements;
    setOptions(group, [["", "Any group"], ...this.directory.groups.map((name) => [name]), [NONE, "No group"]]);
    setOptions(zone, [["", "Any zone"], ...this.zones.all.map(({ name }) => [name]), [NONE, "No zone"]]);
    const words = search.value.toLowerCase().split(/\s+/).filter(Boolean);
    const has = (text) => words.every((word) => text.toLowerCase().includes(word));
    const found = all.filter(
      (one) =>
        (has(`${one.name} ${one.group}`) || has(one.id)) &&
        (!group.value || group.value === (one.group || NONE)) &&
        (!zone.value || (one.zones.length ? one.zones : [NONE]).includes(zone.value)) &&
        one.age >= Number(silence.value),
    );
    this.matching = found.length < all.length ? new Set(found.map(({ id }) => id)) : null;
    return found;
  }
}
