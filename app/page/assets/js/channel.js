// Requests of one kind, of which only the newest counts, and the problems that they run into.

import { ServiceError } from "./api.js";
import { byId, setNotes } from "./dom.js";

const problems = new Map();

export class Channel {
  #current = null;
  #patience;
  #report;

  /** `report` gets each error, and null once it is over. By default they top the page. */
  constructor({ seconds, report = (error) => showProblem(this, error) }) {
    this.#patience = seconds * 1000;
    this.#report = report;
  }

  get busy() {
    return this.#current !== null;
  }

  /** Calls `use` with the answer or `fail` with the error, unless a newer request came since. */
  async ask(request, use, fail = () => {}) {
    this.#current?.abort();
    const mine = (this.#current = new AbortController());
    const timer = setTimeout(() => mine.abort(), this.#patience);
    const [{ value, reason }] = await Promise.allSettled([request(mine.signal)]);
    clearTimeout(timer);
    if (this.#current !== mine) return;
    this.#current = null;
    if (reason && !(reason instanceof ServiceError)) throw reason;
    this.#report(reason ?? null);
    if (reason) fail(reason);
    else use(value);
  }

  cancel() {
    this.#current?.abort();
    this.#current = null;
    this.#report(null);
  }
}

function showProblem(channel, error) {
  // The form for the key explains a 401.
  if (error && error.status !== 401) problems.set(channel, error);
  else problems.delete(channel);
  const texts = [...problems.values()].map(({ status, message }) =>
    status === 0 ? `${message} The page keeps trying.` : message,
  );
  setNotes(
    byId("problems"),
    [...new Set(texts)].map((text) => ["problem", text]),
  );
}
