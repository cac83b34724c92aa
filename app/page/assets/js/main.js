// The page: which view is shown, and the polling that keeps it up to date.

import { addressOf, openName } from "./address.js";
import { byId, setNotes, setText } from "./dom.js";
import { onFile } from "./file-input.js";
import { isLockedOut, onNewKey, stopAskingIfOptional } from "./key.js";
import { ModelList } from "./model-list.js";
import { ModelView } from "./model-view.js";
import { UploadView } from "./upload-view.js";

const POLL_MS = 2000;

const list = new ModelList();
const model = new ModelView();
const upload = new UploadView((name, receipt) => {
  history.pushState(null, "", addressOf(name));
  followAddress();
  model.showReceipt(receipt);
});

function poll() {
  if (document.hidden || isLockedOut()) return;
  list.poll();
  model.poll();
}

function showView(shown, title) {
  for (const view of ["start", "upload", "model"]) byId(view).hidden = view !== shown;
  document.title = title ? `${title} · ridgestream` : "ridgestream";
}

function showAddress() {
  const name = openName() || null;
  upload.close();
  stopAskingIfOptional();
  model.open(name);
  list.markOpen();
  showView(name ? "model" : "start", name);
  poll();
}

/** As after a link to another page, the keyboard goes on from the top of what is new. */
function followAddress() {
  showAddress();
  document.querySelector("main > section:not([hidden]) h1").focus();
}

function showUpload([file, ...others]) {
  const surplus = `One file at a time: this is the first of the ${others.length + 1} dropped.`;
  model.open(null);
  upload.open(file);
  setNotes(byId("surplus"), others.length ? [["warning", surplus]] : []);
  showView("upload", file.name);
  byId("file-name").focus();
}

setText(
  byId("example"),
  `curl '${new URL("v1/models/demo/rows?target=price&terms=pairs", location.href)}' \\\n` +
    `  -d '[{"town": "Oslo", "area": 54, "price": 310}, {"town": "Bergen", "price": 260}]'`,
);
onFile(showUpload);
onNewKey(() => {
  upload.retry();
  poll();
});
byId("skip").addEventListener("click", () => byId("content").focus());
byId("cancel-upload").addEventListener("click", followAddress);
addEventListener("hashchange", followAddress);
// A link to the address that is already open fires no event, but should still end an upload.
addEventListener("click", ({ target }) => {
  const link = target.closest('a[href^="#"]');
  if (link?.hash === location.hash && !byId("upload").hidden) followAddress();
});
document.addEventListener("visibilitychange", poll);
setInterval(poll, POLL_MS);
showAddress();
