// Getting a file from the user: dropped anywhere on the page, or chosen.

import { byId } from "./dom.js";

export function onFile(use) {
  const input = byId("file");
  for (const button of document.querySelectorAll("[data-choose-file]")) {
    button.addEventListener("click", () => input.click());
  }
  input.addEventListener("change", () => {
    if (input.files.length) use([...input.files]);
    input.value = ""; // or the same file could not be chosen twice
  });

  const whileDragging = (type, handle) =>
    addEventListener(type, (event) => {
      if (!event.dataTransfer.types.includes("Files")) return;
      event.preventDefault(); // the browser would leave the page to show the file
      document.body.classList.toggle("dragging", type === "dragover");
      handle?.(event.dataTransfer);
    });
  whileDragging("dragover");
  whileDragging("dragleave");
  whileDragging("drop", ({ files }) => files.length && use([...files]));
}
