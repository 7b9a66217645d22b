// The dialog that picks a folder on the daemon's machine, for whoever cannot type its path by heart.

import { get } from "./api.js";
import { $, button, element, focusOn, list, show, span } from "./dom.js";
import { reported } from "./messages.js";
import { folderOf, lastPart } from "./words.js";

let field = null;

async function visit(wanted) {
  const { folder, items, next } = await get("v1/local-folders", { path: wanted });
  const step = (label, path) =>
    element(
      "li",
      { key: path },
      button(
        label,
        reported(() => visit(path)),
        { key: "step", class: "step" },
      ),
    );
  const rows = [
    folder !== "/" && step("↑ Up", folderOf(folder) || "/"),
    ...items.map(({ path }) => step(span("name folder", lastPart(path)), path)),
    next && element("li", { class: "muted" }, "There are more. Type the path of one that is not here."),
  ];
  show($("local-folders-title"), folder);
  show($("local-folders-list"), list(rows.filter(Boolean), "No folders."));
  $("local-folders-choose").onclick = () => {
    field.value = folder;
    $("local-folders").close();
  };
  if ($("local-folders").open) focusOn($("local-folders-list"));
}

for (const opener of document.querySelectorAll("[data-picks]")) {
  opener.onclick = reported(async () => {
    field = opener.form.elements[opener.dataset.picks];
    await visit(field.value).catch(() => visit("~"));
    $("local-folders").showModal();
  });
}
