// How good a fit is: its figures, its error bound in plain words, and its warnings.

import { byId, setNotes, setText } from "./dom.js";
import { count, figure, number } from "./format.js";

const ROUNDING = 1e-6;
const GOOD_BOUND = 0.1; // where the service starts to warn

export function showQuality(fit) {
  const estimated = fit.quality === "estimate";
  const figures = fit.classes
    ? { r2: ["Log loss", fit.log_loss], rmse: ["Accuracy", fit.accuracy] }
    : { r2: ["R²", fit.r2], rmse: ["RMSE", fit.rmse] };
  for (const [id, [name, value]] of Object.entries(figures)) {
    setText(byId(id).previousElementSibling, name);
    setText(byId(id), figure(value));
  }
  setText(byId("df"), figure(fit.df));
  const basis = `${estimated ? "estimated" : "exact"}, on ${count(fit.n_rows, "row")}`;
  for (const caption of document.querySelectorAll("[data-quality]")) {
    setText(caption, fit.classes ? "estimated, from a sample" : basis);
  }
  const features = count(fit.n_features, "feature");
  setText(byId("df-of"), `${estimated ? "estimated, " : ""}of ${features}`);

  const [tone, title, words] = verdict(fit.error_bound);
  byId("bound-title").className = tone;
  setText(byId("bound-title"), title);
  setText(byId("bound"), words);
  setNotes(
    byId("warnings"),
    fit.warnings.map((warning) => ["warning", warning]),
  );
}

function verdict(bound) {
  const exact = "exact ridge regression on the same rows";
  if (bound === null) {
    return ["problem", "No guarantee", `At this alpha, no bound ties the fit to ${exact}.`];
  }
  if (bound <= ROUNDING) {
    const words = `These are the coefficients of ${exact}, to one part in a million or better.`;
    return ["good", "Exact", words];
  }
  const amount = bound < 1 ? `${roundedUp(100 * bound)}% of` : `${roundedUp(bound)} times`;
  const words = `The coefficients differ from ${exact} by at most ${amount} their overall size.`;
  if (bound <= GOOD_BOUND) return ["good", "Close to exact", words];
  return [
    "warning",
    "Possibly far from exact",
    `${words} It may be far less.`,
  ];
}

/** To two digits. A bound that was rounded down would not be one. */
function roundedUp(value) {
  const step = 10 ** (Math.floor(Math.log10(value)) - 1);
  return number(Math.ceil(value / step) * step, 2);
}
