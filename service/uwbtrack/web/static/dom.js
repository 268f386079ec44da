// Names come from outside, so everything reaches the page as text and never as markup.

export const $ = (id) => document.getElementById(id);

export function element(name, properties = {}, ...children) {
  const made = Object.assign(document.createElement(name), properties);
  made.append(...children);
  return made;
}

export const row = (...cells) => element("tr", {}, ...cells.map((cell) => element("td", {}, cell)));

export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

export function setBadge(node, text, good, title = "") {
  setText(node, text);
  Object.assign(node, { hidden: false, title }).classList.toggle("good", good);
}

let noticeTimer;

/** Wrap a handler so that its failure is shown to the user. */
export const reporting = (handler) => async (event) => {
  if (event?.type === "submit") event.preventDefault();
  try {
    await handler(event);
  } catch (error) {
    if (error.name === "AbortError") return;
    Object.assign($("notice"), { hidden: false, textContent: error.message });
    clearTimeout(noticeTimer);
    noticeTimer = setTimeout(() => ($("notice").hidden = true), 8000);
  }
};

export function duration(seconds) {
  if (seconds < 90) return `${Math.round(seconds)} s`;
  if (seconds < 5400) return `${Math.round(seconds / 60)} min`;
  return seconds < 172800 ? `${Math.round(seconds / 3600)} h` : `${Math.round(seconds / 86400)} d`;
}

/** Whether a time is on the calendar. A source's own clock may count from 0. */
export const isEpoch = (t) => t > 1e9;

export const clockTime = (t) => (isEpoch(t) ? new Date(t * 1000).toLocaleTimeString() : `${t.toFixed(1)} s`);
