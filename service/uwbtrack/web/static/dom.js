// Names come from outside, so everything reaches the page as text and never as markup.

export const $ = (id) => document.getElementById(id);

export function element(name, properties = {}, ...children) {
  const made = Object.assign(document.createElement(name), properties);
  made.append(...children);
  return made;
}

export const row = (...cells) => element("tr", {}, ...cells.map((cell) => element("td", {}, cell)));

export const button = (text, handler, properties = {}) => element("button", { type: "button", onclick: reporting(handler), ...properties }, text);

/** An entry of a list: a title, lines under it, and buttons beside it. A line may be [text, class]. */
export function entry(title, lines, ...buttons) {
  const shown = lines.map((line) => [line].flat()).filter(([text]) => text);
  const details = shown.map(([text, className = "detail"]) => element("span", { className }, text));
  return element("li", { className: "entry" }, element("div", {}, element("b", {}, title), ...details), ...buttons);
}

export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

/** Replace a node's children only if they would look different, so that a click or the keyboard's focus survives. */
export function setChildren(node, children) {
  const old = [...node.children];
  children.forEach((child, index) => {
    if (!old[index]) node.append(child);
    else if (!old[index].isEqualNode(child)) old[index].replaceWith(child);
  });
  for (const child of old.slice(children.length)) child.remove();
}

/** Each option is [value, text]. The choice stays if it is still offered. */
export function setOptions(select, options) {
  const chosen = select.value;
  setChildren(select, options.map(([value, text = value]) => element("option", { value }, text)));
  if (select.value !== chosen && options.some(([value]) => value === chosen)) select.value = chosen;
}

export function setBadge(node, text, good, title = "") {
  setText(node, text);
  Object.assign(node, { hidden: false, title }).classList.toggle("good", good);
}

export const clearNotice = () => ($("notice").hidden = true);

/** Wrap a handler so that its failure is shown to the user, until the user next does something. */
export const reporting = (handler) => async (event) => {
  if (event?.type === "submit") event.preventDefault();
  try {
    await handler(event);
  } catch (error) {
    if (error.name === "AbortError") return;
    const text = error.message === "Failed to fetch" ? "The service cannot be reached. Try again." : error.message;
    Object.assign($("notice"), { hidden: false, textContent: text[0].toUpperCase() + text.slice(1) });
  }
};

export const inOrder = new Intl.Collator(undefined, { numeric: true }).compare;

export const counted = (count, noun) => `${count.toLocaleString()} ${noun}${count === 1 ? "" : "s"}`;

/** The first few names, and how many more there are. */
export const listed = (names, most = 12) => names.slice(0, most).join(", ") + (names.length > most ? ` and ${names.length - most} more` : "");
