// The service's routes.

import { askForKey, currentKey } from "./key.js";

/** `status` is 0 if there was no answer. */
export class ServiceError extends Error {
  constructor(status, detail) {
    super(detail);
    this.status = status;
  }

  /** Whether the request was turned down for what it is, so that asking again cannot help. */
  get final() {
    return [400, 409, 413, 415, 422].includes(this.status);
  }
}

const model = (name) => `v1/models/${encodeURIComponent(name)}`;

export const listModels = (query, signal) => read("v1/models", { query, signal });
export const showModel = (name, signal) => read(model(name), { query: { profile: false }, signal });
export const showProfiles = (name, signal) => read(model(name), { signal });
export const history = (name, query, signal) => read(`${model(name)}/history`, { query, signal });
export const groups = (name, query, signal) => read(`${model(name)}/groups`, { query, signal });
export const path = (name, query, signal) => read(`${model(name)}/path`, { query, signal });
export const coefficients = (name, query, signal) =>
  read(`${model(name)}/coefficients`, { query, signal });
export const deleteModel = (name) => send(model(name), { method: "DELETE" });
export const listColumns = (file, query, signal) =>
  read("v1/columns", { method: "POST", body: asForm(file), query, signal });

export function addRows(name, file, query, idempotencyKey) {
  const headers = { "Idempotency-Key": idempotencyKey };
  return read(`${model(name)}/rows`, { method: "POST", body: asForm(file), query, headers });
}

/** The new model, which keeps the most accurate summary that fits, or null if the name is taken. */
export async function createModel(name) {
  try {
    const body = JSON.stringify({ method: "best" });
    const { status, content } = await send(model(name), { method: "PUT", body });
    return status === 201 ? content : null;
  } catch (error) {
    if (error.status === 409) return null;
    throw error;
  }
}

/** Without the browser's guess at the type: on Windows, it takes CSV for Excel. */
function asForm(file) {
  const form = new FormData();
  form.append("file", file.slice(), file.name);
  return form;
}

const read = async (route, request) => (await send(route, request)).content;

async function send(route, { query = {}, headers = {}, ...request }) {
  const key = currentKey();
  if (key) headers.Authorization = `Bearer ${key}`;
  const search = `${new URLSearchParams(query)}`;
  const url = search ? `${route}?${search}` : route;
  const { ok, status, content } = await exchange(url, { ...request, headers, cache: "no-store" });
  if (ok) return { status, content };
  if ([401, 403].includes(status) && key === currentKey()) askForKey(status, content?.detail ?? "");
  throw new ServiceError(status, content?.detail ?? `The service answered with status ${status}.`);
}

async function exchange(url, request) {
  try {
    const response = await fetch(url, request);
    const { ok, status } = response;
    const isJson = response.headers.get("Content-Type")?.includes("json") && status !== 204;
    // A proxy in between answers in HTML, be it with an error or with its form for signing in.
    if (!isJson) return { ok: status === 204, status, content: null };
    return { ok, status, content: await response.json() };
  } catch {
    const hasFile = request.body instanceof FormData;
    const hint = hasFile ? " If the file has changed since, choose it again." : "";
    throw new ServiceError(0, `The service cannot be reached.${hint}`);
  }
}
