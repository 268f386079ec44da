// Naming tags from a spreadsheet.

import { change, download, roomPath } from "./api.js";
import { $, counted, listed, reporting } from "./dom.js";

export function offerSheets(directory, onChange) {
  const path = () => `${roomPath(directory.room)}/tag-details`;
  $("download-sheet").onclick = reporting(() => download(`${path()}?format=csv`, `${directory.room}-tags.csv`));
  $("sheet").onchange = reporting(async () => {
    const [file] = $("sheet").files;
    // The same file can then be chosen again, once it has been corrected.
    $("sheet").value = $("sheet-state").textContent = "";
    if (!file) return;
    const { stored, unheard, unheard_tags, notes } = await (await change("PUT", path(), { body: file })).json();
    const doubt = unheard ? [`${unheard} of them have not been heard yet, so check their ids: ${listed(unheard_tags, 20)}.`] : [];
    $("sheet-state").textContent = [`Saved ${counted(stored, "tag")}.`, ...doubt, ...notes].join(" ");
    await onChange();
  });
}
