// The API key: asked for once the service wants one, and kept for this tab only.

import { byId, setText } from "./dom.js";

const ITEM = "ridgestream-key";
const form = byId("key-form");
const field = byId("key");
const forget = byId("forget-key");

let key = inStorage((storage) => storage.getItem(ITEM));
let lockedOut = false;

/** A browser that blocks cookies blocks storage too. The key then lasts until a reload. */
function inStorage(use) {
  try {
    return use(sessionStorage);
  } catch {
    return null;
  }
}

export const currentKey = () => key;

/** Whether every request would be refused, so that polling is pointless. */
export const isLockedOut = () => lockedOut;

/** After a 401, or a 403: a key that may only read still does for looking. */
export function askForKey(status, detail) {
  lockedOut = status === 401;
  setText(byId("key-reason"), key ? detail : "This service answers only to those with a key.");
  if (!form.hidden) return;
  form.hidden = false;
  field.focus();
}

/** Whoever has a key that reads can decline to give one that writes. */
export function stopAskingIfOptional() {
  if (!lockedOut) form.hidden = true;
}

export function onNewKey(retry) {
  forget.hidden = !key;
  forget.addEventListener("click", () => {
    inStorage((storage) => storage.removeItem(ITEM));
    location.reload();
  });
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    key = field.value.trim();
    inStorage((storage) => storage.setItem(ITEM, key));
    form.reset();
    form.hidden = true;
    forget.hidden = lockedOut = false;
    byId("content").focus();
    retry();
  });
}
