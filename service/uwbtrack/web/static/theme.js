// The light and dark themes. The page follows the system's until the user chooses one.

import { $ } from "./dom.js";

export function followTheme(onChange) {
  const page = document.documentElement.dataset;
  const prefersDark = matchMedia("(prefers-color-scheme: dark)");
  const apply = () => {
    page.theme = localStorage.getItem("theme") ?? (prefersDark.matches ? "dark" : "light");
    onChange();
  };
  prefersDark.onchange = apply;
  $("theme").onclick = () => {
    localStorage.setItem("theme", page.theme === "dark" ? "light" : "dark");
    apply();
  };
  apply();
}
